"""Several systems that take turns, so that only one of them uses the cores at a time."""
import contextlib

WARM_SECONDS = 2
USUAL_LOAD = "--workload=a"


class Stage(contextlib.ExitStack):
    """Starts and loads each system when it is first wanted, and keeps all others stopped."""

    def __init__(self, run):
        super().__init__()
        self._run = run
        self._systems = {}
        self._warmed_with = {}
        self._awake = None

    def wake(self, setup):
        system = self._systems.get(setup)
        if system is not None and system is self._awake:
            return system
        if self._awake is not None:
            self._awake.pause()
        if system is None:
            system = self._systems[setup] = self.enter_context(setup.started(self._run))
            if setup.keys:
                system.load()
        else:
            system.resume()
        self._awake = system
        return system

    def warm(self, setup, load=USUAL_LOAD):
        """Wakes a system that has lately run under these flags, so that its hot set fits them."""
        system = self.wake(setup)
        if self._warmed_with.get(setup) != load:
            system.bench(*load.split(), self._run.duration(WARM_SECONDS))
            system.drain()
            self._warmed_with[setup] = load
        return system

    def rates(self, sides, load, warm_with=USUAL_LOAD):
        """The operations per CPU-second of each labelled setup, in each round."""
        return self._run.in_turn(sides, lambda setup: self.warm(setup, warm_with).measure(
            *load.split(), self._run.duration())["per_cpu"])
