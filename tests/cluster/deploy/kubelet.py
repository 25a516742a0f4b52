"""Plays as much of Kubernetes as the manifests use: nodes, pods of StatefulSets, Services, DNS,
probes and rolling updates."""
import concurrent.futures
import http.client
import re
import signal
import subprocess
import threading

from containers import Container
from descriptions import of_kind, port_number, quantity, selects
from harness import wait_until

NAMESPACE = "thermos"
# How long DNS keeps a pod's old address. It is 30 s in a real cluster, and what the manifests
# allow for that is cut to match.
DNS_LAG_SECONDS = 2
# How long a Service sends new connections to a pod that is being deleted.
ENDPOINT_LAG_SECONDS = 1


class Pod(Container):
    def __init__(self, kubelet, stateful_set, name, node):
        super().__init__(kubelet.site, name)
        self.stateful_set = stateful_set
        self.node = node
        self.ready = False
        self.listed = True  # Among the endpoints of its Services.
        self.spec = stateful_set["spec"]["template"]["spec"]
        [self.container] = self.spec["containers"]
        self.user = self.spec["securityContext"]["runAsUser"]
        self.group = self.spec["securityContext"]["runAsGroup"]
        self._config_maps = kubelet.config_maps
        self._mount_volumes(kubelet, self.spec)

    def start(self):
        for container in self.spec.get("initContainers", []):
            self._enter(container)
            if int(self.environment["DNS_CACHE_SECONDS"]) > 30:
                self.environment["DNS_CACHE_SECONDS"] = DNS_LAG_SECONDS + 0.5
            self.execute(*self.command)
        self._enter(self.container)
        return super().start()

    def _enter(self, container):
        def expand(text):
            return re.sub(r"\$\((\w+)\)", lambda name: self.environment[name[1]], text)

        self.environment = {}
        for source in container.get("envFrom", []):
            self.environment.update(self._config_maps[source["configMapRef"]["name"]]["data"])
        for variable in container["env"]:
            self.environment[variable["name"]] = expand(self._value(variable))
        self.command = [expand(word) for word in container["command"] + container.get("args", [])]

    def _value(self, variable):
        if "value" in variable:
            return variable["value"]
        if resource := variable["valueFrom"].get("resourceFieldRef"):
            kind, name = resource["resource"].split(".")
            return str(quantity(self.container["resources"][kind][name]))
        zone = "abc"[int(self.name.rpartition("-")[2]) % 3]
        fields = {"metadata.name": self.name, "status.podIP": self.host,
                  "metadata.namespace": NAMESPACE, "spec.nodeName": self.node,
                  "metadata.labels['topology.kubernetes.io/zone']": zone}
        return fields[variable["valueFrom"]["fieldRef"]["fieldPath"]]

    def _mount_volumes(self, kubelet, spec):
        site, group = kubelet.site, spec["securityContext"]["fsGroup"]
        volumes = {}
        for volume in spec["volumes"]:
            if secret := volume.get("secret"):
                folder = kubelet.secrets / secret["secretName"].removeprefix("thermos-")
                volumes[volume["name"]] = site.secret(folder, secret["defaultMode"], group)
            else:
                assert volume["emptyDir"] == {}
                volumes[volume["name"]] = site.volume(f"{volume['name']}-{self.host}", group)
        for claim in self.stateful_set["spec"].get("volumeClaimTemplates", []):
            name = claim["metadata"]["name"]
            volumes[name] = site.volume(f"{name}-{self.name}", group)
        for mount in self.container["volumeMounts"]:
            self.mount(volumes[mount["name"]], mount["mountPath"], not mount.get("readOnly"))

    def passes(self, probe):
        assert self.running, f"{self.name} exited:\n{self.log()}"
        request = self.container[probe]["httpGet"]
        connection = http.client.HTTPConnection(
            self.host, port_number(self.container, request["port"]), timeout=10)
        try:
            connection.request("GET", request["path"])
            return connection.getresponse().status == 200
        except OSError:
            return False
        finally:
            connection.close()

    def await_probes(self):
        for probe in ("startupProbe", "livenessProbe", "readinessProbe"):
            if probe in self.container:
                wait_until(lambda: self.passes(probe), f"the {probe} of {self.name}")


class Kubelet:
    """`secrets` is a folder of make-secrets. Each pod goes to the first node that its anti-affinity
    allows, which is the worst that a scheduler may do."""

    def __init__(self, site, manifests, secrets, nodes=5):
        self.site = site
        self.secrets = secrets
        self.pods = {}
        self._nodes = [f"node{number}" for number in range(nodes)]
        self._in_dns = {}
        self._lock = threading.RLock()
        self.apply(manifests)

    def apply(self, manifests):
        """For the pods that are created from now on."""
        self.config_maps = of_kind(manifests, "ConfigMap")
        self._services = of_kind(manifests, "Service")
        self._sets = {f"{name}-{ordinal}": stateful_set
                      for name, stateful_set in of_kind(manifests, "StatefulSet").items()
                      for ordinal in range(stateful_set["spec"]["replicas"])}

    def up(self):
        """Starts every pod at once, and returns when all are ready."""
        for pod in self.create(*self._sets):
            self.await_ready(pod)
        return self

    def create(self, *names):
        """Each pod gets a new address, and the volumes of the last one with its name."""
        with self._lock:
            for name in names:
                self.pods[name] = Pod(self, self._sets[name], name, self._schedule(name))
            made = {name: self.pods[name] for name in names}
        self._publish()
        self._publish_after(DNS_LAG_SECONDS, lambda: self._in_dns.update(made))
        with concurrent.futures.ThreadPoolExecutor(len(made)) as pool:
            return list(pool.map(Pod.start, made.values()))

    def await_ready(self, pod):
        pod.await_probes()
        pod.ready = True
        self._publish()

    def replace(self, name):
        """One step of a rolling update."""
        pod = self.pods[name]
        self._publish_after(ENDPOINT_LAG_SECONDS, lambda: setattr(pod, "listed", False))
        if hook := (pod.container.get("lifecycle") or {}).get("preStop"):
            pod.execute(*hook["exec"]["command"])
        pod.signal(signal.SIGTERM)
        wait_until(lambda: not pod.running, f"{name} to stop",
                   pod.spec.get("terminationGracePeriodSeconds", 30))
        assert pod.kill() == (-signal.SIGTERM if pod.command[0] == "etcd" else 0)
        self.await_ready(*self.create(name))

    def roll(self):
        """Updates all StatefulSets at once, each from its highest pod down."""
        def roll_set(prefix):
            for name in reversed(self._sets):
                if name.startswith(prefix):
                    self.replace(name)

        prefixes = {name.rpartition("-")[0] for name in self._sets}
        with concurrent.futures.ThreadPoolExecutor(len(prefixes)) as pool:
            list(pool.map(roll_set, prefixes))

    def lose_node(self, node):
        """Its pods fall silent and are no longer ready. Nothing deletes or replaces them."""
        lost = [pod for pod in self.pods.values() if pod.node == node]
        for pod in lost:
            pod.unplug()
        for pod in lost:
            pod.kill()
            pod.ready = False
        self._publish()
        return lost

    def _schedule(self, name):
        affinity = self._sets[name]["spec"]["template"]["spec"].get("affinity") or {}
        rules = affinity.get("podAntiAffinity", {}).get(
            "requiredDuringSchedulingIgnoredDuringExecution", [])
        taken = {pod.node for pod in self.pods.values() for rule in rules
                 if pod.name != name and rule["topologyKey"] == "kubernetes.io/hostname"
                 and selects(rule["labelSelector"]["matchLabels"], pod.stateful_set)}
        return next(node for node in self._nodes if node not in taken)

    def _publish_after(self, seconds, change):
        def publish():
            with self._lock:
                change()
                self._publish()

        timer = threading.Timer(seconds, publish)
        timer.daemon = True
        timer.start()

    def _publish(self):
        """Gives headless Services their names, and deals out the others' connections in turn."""
        with self._lock:
            names, rules = {}, []
            for index, (name, service) in enumerate(self._services.items()):
                spec = service["spec"]
                headless = spec.get("clusterIP") == "None"
                pods = [pod for pod in (self._in_dns if headless else self.pods).values()
                        if selects(spec["selector"], pod.stateful_set) and pod.listed
                        and (pod.ready or spec.get("publishNotReadyAddresses"))]
                if headless:
                    names.update({pod.host: [name, f"{pod.name}.{name}"] for pod in pods})
                    continue
                address = f"10.1.0.{index + 1}"
                names[address] = [name]
                targets = ", ".join(f"{turn} : {pod.host}" for turn, pod in enumerate(pods))
                if pods:
                    rules.append(f"ip daddr {address} dnat to numgen inc mod {len(pods)} "
                                 f"map {{ {targets} }}")
            self.site.publish({address: [*each, *(f"{name}.{NAMESPACE}.svc" for name in each)]
                               for address, each in names.items()})
            # A pod that is sent to itself must see another source, or it would not answer.
            subprocess.run(["nft", "--file", "-"], text=True, check=True, input="\n".join([
                "add table ip services", "flush table ip services", "table ip services {",
                "chain balance { type nat hook prerouting priority dstnat", *rules, "}",
                "chain hairpin { type nat hook postrouting priority srcnat",
                "ct status dnat masquerade", "}", "}"]))
