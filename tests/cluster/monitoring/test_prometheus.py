"""The files of deploy/monitoring, with promtool and with a real Prometheus."""
import json
import pathlib
import re
import subprocess
import urllib.parse
import urllib.request

import pytest
import redis
import yaml

from harness import ROOT, Process, wait_until
from harness.masters import EtcdCluster
from harness.monitoring import metrics

FILES = ROOT / "deploy/monitoring"
CASES = pathlib.Path(__file__).with_name("alert_cases.yml")
RULES = [rule for group in yaml.safe_load((FILES / "alerts.yml").read_text())["groups"]
         for rule in group["rules"]]

_http = urllib.request.build_opener(urllib.request.ProxyHandler({}))


class Prometheus(Process):
    """Runs the example configuration, but faster and on the ports of `cluster`."""

    def __init__(self, cluster):
        super().__init__(cluster.folder / "prometheus.log")
        self.address = f"127.0.0.1:{cluster.ports.take()}"
        config = yaml.safe_load((FILES / "prometheus.yml").read_text())
        config["global"] = {"scrape_interval": "500ms", "evaluation_interval": "500ms"}
        config["rule_files"] = [str(FILES / name) for name in config["rule_files"]]
        (job,) = config["scrape_configs"]
        (targets,) = job["static_configs"]
        targets["targets"] = [each.http_address for each in (*cluster.masters, *cluster.servers)]
        (cluster.folder / "prometheus.yml").write_text(yaml.safe_dump(config))
        self.run(["prometheus", f"--config.file={cluster.folder}/prometheus.yml",
                  f"--storage.tsdb.path={cluster.folder}/tsdb",
                  f"--web.listen-address={self.address}"])

    def ask(self, path, **fields):
        url = f"http://{self.address}/api/v1/{path}?{urllib.parse.urlencode(fields)}"
        with _http.open(url, timeout=30) as response:
            return json.load(response)["data"]

    def is_up(self):
        assert self.running, self.log()
        try:
            return self.ask("query", query="up")["result"]
        except OSError:
            return False

    def numbers(self, query):
        results = self.ask("query", query=query)["result"]
        return [float(each["value"][1]) for each in results if each["value"][1] != "NaN"]

    def active_alerts(self):
        """Those that are still waiting out their `for` too."""
        return {alert["labels"]["alertname"] for alert in self.ask("alerts")["alerts"]}


@pytest.fixture
def watched(under_writes):
    cluster, writers = under_writes(kind=EtcdCluster, masters=1)
    prometheus = Prometheus(cluster)
    try:
        wait_until(prometheus.is_up, "Prometheus to scrape")
        yield cluster, writers, prometheus
    finally:
        prometheus.kill()


def test_each_alert_fires_when_it_should_and_only_then():
    subprocess.run(["promtool", "check", "config", FILES / "prometheus.yml"], check=True)
    subprocess.run(["promtool", "test", "rules", CASES], check=True)
    expected = set(re.findall(r'alertname="(\w+)"', CASES.read_text()))
    assert expected == {rule["alert"] for rule in RULES}


def test_the_dashboard_and_the_alerts_on_a_real_cluster(watched):
    cluster, writers, prometheus = watched
    dashboard = json.loads((FILES / "dashboard.json").read_text())
    queries = [target["expr"] for panel in dashboard["panels"]
               for target in panel.get("targets", [])]
    assert queries
    with redis.Redis(port=cluster.master.resp_port) as client:
        client.get("a")
        with pytest.raises(redis.ResponseError, match="unknown command"):
            client.execute_command("JSON.GET", "a")
    for cluster_name, instance in (("local", cluster["s1"].http_address), (".*", ".*")):
        for query in queries:
            filled = (query.replace("$cluster", cluster_name).replace("$instance", instance)
                      .replace("$__rate_interval", "1m"))
            wait_until(lambda: prometheus.numbers(filled), f"a number from {filled}")
    for variable in dashboard["templating"]["list"][1:]:
        series, label = re.fullmatch(r"label_values\((.*), (\w+)\)", variable["query"]).groups()
        assert prometheus.ask(f"label/{label}/values",
                              **{"match[]": series.replace("$cluster", "local")})

    served = {series.partition("{")[0] for series in metrics(cluster.master, cluster["s1"])}
    for rule in RULES:
        assert set(re.findall(r"(?:thermos|process)_\w+", rule["expr"])) <= served, rule["alert"]

    def await_alerts(wanted):
        # How fast a test's machine is, and what its clients met in the failure, is no concern here.
        def active():
            return prometheus.active_alerts() - {"ThermosSlow", "ThermosErrors"}

        wait_until(lambda: active() == wanted, lambda: f"{wanted}, and not {active()}")

    writers.stop()
    wait_until(lambda: prometheus.numbers("sum(up)") == [6], "every target to be scraped")
    await_alerts(set())
    cluster["s1"].kill()
    cluster["s2"].kill()
    await_alerts({"ThermosProcessDown", "ThermosDegraded", "ThermosUnprotected"})
    cluster["s3"].kill()
    wait_until(lambda: "ThermosUnavailable" in prometheus.active_alerts(), "ThermosUnavailable")
    cluster.master.kill()
    wait_until(lambda: "ThermosNoLeader" in prometheus.active_alerts(), "ThermosNoLeader")
    assert all(rule["health"] == "ok" for group in prometheus.ask("rules")["groups"]
               for rule in group["rules"])
