"""kvctl as a person meets it: top and status on a terminal, help, and completion."""
import re
import subprocess

import pytest

from harness import BIN, kvctl, spawn, wait_until
from harness.data import get, json_lines, run_all
from harness.terminal import PROMPT, Terminal


def test_top_follows_a_failure_and_leaves_the_terminal_as_it_was(under_writes):
    cluster, writers = under_writes()
    with Terminal() as terminal:
        terminal.press("stty -g > before; "
                       f"kvctl top --master={cluster.master.address} --interval=200ms", "Enter")
        terminal.wait_for(lambda screen: re.search(r"total +[1-9][\d,]* +[1-9][\d,]* ", screen))
        screen = terminal.wait_for("HOT KEY")
        assert screen.startswith("healthy: 3+2 coding, tolerates 2 failures")
        assert re.search(r"^NAME .* MEMORY$", screen, re.MULTILINE)

        cluster["s4"].kill()
        screen = terminal.wait_for(lambda screen: "start 1 more" in " ".join(screen.split()))
        assert "s4 is dead" in screen
        terminal.tmux("resize-window", "-x", 80, "-y", 12)
        assert re.search(r"s4 +\(dead\)", terminal.wait_for("No room for"))

        terminal.press("C-z")
        terminal.wait_for("Stopped")
        terminal.press("fg", "Enter")
        terminal.wait_for("q quits")
        writers.stop()
        cluster.master.kill()
        terminal.wait_for("no answer")
        cluster.master.start()
        terminal.wait_for("degraded")

        for key in ("q", "C-c"):
            terminal.press(key)
            terminal.wait_for(PROMPT)
            terminal.press('clear; stty -g | cmp - before && echo "same $?"', "Enter")
            terminal.wait_for("same 0")
            assert terminal.tmux("display", "-p", "#{alternate_on}#{cursor_flag}#{wrap_flag}") == (
                "011\n")
            terminal.press(f"kvctl top --master={cluster.master.address}", "Enter")
            terminal.wait_for("q quits")


def test_top_in_a_pipe_is_plain_and_ends(shared_cluster):
    proxy = shared_cluster.master.kv()

    def shows_the_key():
        run_all(proxy, [get(b"\x1b[2Jkey")])
        shown = shared_cluster.kvctl("top").stdout
        assert b"\x1b" not in shown
        return b"\\x1b[2Jkey" in shown

    def shows_misses():
        run_all(proxy, [get(b"%d" % number) for number in range(1000)])
        (view,) = json_lines(shared_cluster.kvctl("top", "--json").stdout)
        loads = [server["load"] for server in view["servers"]]
        return all(load["reads_per_second"] == load["misses_per_second"] > 0
                   and load["writes_per_second"] == 0 < load["p99_latency_us"] for load in loads)

    wait_until(shows_the_key, "the hot key")
    wait_until(shows_misses, "the load")
    views = shared_cluster.kvctl("top", "--json", "--count=3", "--interval=1ms").stdout
    assert [view["state"] for view in json_lines(views)] == ["healthy"] * 3


def test_status_has_colours_only_where_they_are_wanted(shared_cluster):
    assert b"\x1b" not in shared_cluster.kvctl("status").stdout
    for setting, coloured in (("", True), ("NO_COLOR=1", False), ("TERM=dumb", False)):
        with Terminal(columns=120) as terminal:
            terminal.press(f"{setting} kvctl status --master={shared_cluster.master.address}",
                           "Enter")
            terminal.wait_for("total")
            assert ("\x1b[32mhealthy" in terminal.tmux("capture-pane", "-p", "-e")) == coloured


@pytest.mark.parametrize("columns, heading", [(80, "KEYS +RSS"), (120, "HOT +COLD .* RSS")])
def test_status_fits_the_terminal(shared_cluster, columns, heading):
    with Terminal(columns=columns) as terminal:
        terminal.press(f"kvctl status --master={shared_cluster.master.address}", "Enter")
        assert re.search(f"^NAME .*{heading}$", terminal.wait_for("total"), re.MULTILINE)


def test_every_command_has_examples_that_use_its_own_flags():
    commands = re.findall(r"^  ([a-z-]+(?: [a-z]+(?= ))?) ", kvctl("help").stdout.decode(),
                          re.MULTILINE)
    assert {"get", "top", "local up", "completion"} <= set(commands)
    for command in commands:
        flags, _, examples = kvctl("help", *command.split()).stdout.decode().partition("Examples:")
        assert f"kvctl {command}" in examples
        for used in re.findall(r"--\w+", re.sub("'.*'", "", examples)):
            assert f"\n  {used}" in flags, command


@pytest.mark.parametrize("program", ["kvctl", "thermos-master", "thermos-cacheserver"])
def test_version_and_help(program):
    def output(flag):
        return subprocess.check_output([BIN / program, flag], text=True, timeout=30)

    assert re.fullmatch(program + r" \d+\.\d+\.\d+\n", output("--version"))
    assert output("--help").startswith(f"Usage: {program} ")


COMPLETIONS = {
    "kvctl hot": "kvctl hotkeys",
    "kvctl forg": "kvctl forget",
    "kvctl help acc": "kvctl help accept-loss",
    "kvctl --master a:1 local k": "kvctl --master a:1 local kill",
    "kvctl --master=a:1 get k --mod": "kvctl --master=a:1 get k --mode=",
    "kvctl get k --mode=p": "kvctl get k --mode=proxy",
    "kvctl status --wait s": "kvctl status --wait settled",
    "kvctl completion z": "kvctl completion zsh",
    "kvctl import rec": "kvctl import records.jsonl",
    "kvctl local up --dir=sec": "kvctl local up --dir=second/",
}


@pytest.mark.parametrize("shell, prelude", [(["bash", "--norc"], ""),
                                            (["zsh", "-f"], "autoload compinit; compinit -u -D; ")],
                         ids=["bash", "zsh"])
def test_completion(shell, prelude):
    with Terminal(*shell, columns=120) as terminal:
        (terminal.folder / "records.jsonl").touch()
        (terminal.folder / "second").mkdir()
        terminal.press(f"{prelude}source <(kvctl completion {shell[0]}); echo loaded $?", "Enter")
        terminal.wait_for("loaded 0")
        for typed, completed in COMPLETIONS.items():
            # The mark shows whether a space has been added.
            terminal.press(typed, "Tab", "@")
            terminal.wait_for(completed + ("@" if completed[-1] in "=/" else " @"))
            terminal.press("C-u")


def test_completion_in_fish(tmp_path):
    (tmp_path / "records.jsonl").touch()
    (tmp_path / "second").mkdir()
    script = "kvctl completion fish | source; for line in $argv; complete -C $line; end"
    fish = spawn(["fish", "--no-config", "-c", script, *COMPLETIONS], cwd=tmp_path, text=True,
                 env={"PATH": f"{BIN}:/usr/bin:/bin", "HOME": tmp_path}, stdout=subprocess.PIPE)
    offered = [line.split("\t")[0] for line in fish.communicate(timeout=60)[0].splitlines()]
    assert offered == [completed.split()[-1] for completed in COMPLETIONS.values()]
    kvctl("completion", "csh", status=2)
