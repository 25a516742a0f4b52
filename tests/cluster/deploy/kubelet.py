"""Plays as much of Kubernetes as the manifests use: pods of StatefulSets, Services and probes."""
import http.client
import re
import signal

from containers import Container
from descriptions import of_kind, port_number, quantity, selects
from harness import wait_until


class Pod(Container):
    def __init__(self, kubelet, stateful_set, name):
        super().__init__(kubelet.site, name)
        self.stateful_set = stateful_set
        spec = stateful_set["spec"]["template"]["spec"]
        [self.container] = spec["containers"]
        self.user = spec["securityContext"]["runAsUser"]
        self.group = spec["securityContext"]["runAsGroup"]
        for source in self.container.get("envFrom", []):
            self.environment.update(kubelet.config_maps[source["configMapRef"]["name"]]["data"])
        for variable in self.container["env"]:
            self.environment[variable["name"]] = self._value(variable)
        self.command = [re.sub(r"\$\((\w+)\)", lambda name: self.environment[name[1]], word)
                        for word in self.container["command"] + self.container["args"]]
        self._mount_volumes(kubelet, spec)

    def _value(self, variable):
        if "value" in variable:
            return variable["value"]
        if resource := variable["valueFrom"].get("resourceFieldRef"):
            kind, name = resource["resource"].split(".")
            return str(quantity(self.container["resources"][kind][name]))
        zone = "abc"[int(self.name.rpartition("-")[2]) % 3]
        fields = {"metadata.name": self.name, "status.podIP": self.host,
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
    """`secrets` is a folder of make-secrets."""

    def __init__(self, site, manifests, secrets):
        self.site = site
        self.secrets = secrets
        self.config_maps = of_kind(manifests, "ConfigMap")
        self.pods = {}
        self._services = of_kind(manifests, "Service")
        self._sets = {f"{name}-{ordinal}": stateful_set
                      for name, stateful_set in of_kind(manifests, "StatefulSet").items()
                      for ordinal in range(stateful_set["spec"]["replicas"])}

    def up(self):
        """Starts every pod at once, and returns when all are ready."""
        for pod in self.create(*self._sets):
            pod.await_probes()
        return self

    def create(self, *names):
        """Each pod gets a new address, and the volumes of the last one with its name."""
        made = [Pod(self, self._sets[name], name) for name in names]
        self.pods.update(zip(names, made))
        self.site.publish({pod.host: self._names_of(pod) for pod in self.pods.values()})
        return [pod.start() for pod in made]

    def replace(self, name):
        """One step of a rolling update."""
        assert self.pods[name].kill(signal.SIGTERM) == 0
        self.create(name)[0].await_probes()

    def _names_of(self, pod):
        for name, service in self._services.items():
            if selects(service["spec"]["selector"], pod.stateful_set):
                yield name
                headless = service["spec"].get("clusterIP") == "None"
                if headless and name == pod.stateful_set["spec"]["serviceName"]:
                    yield f"{pod.name}.{name}"
