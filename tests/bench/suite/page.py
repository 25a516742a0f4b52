"""performance.md, whose tables stand between markers, and the results that they are made from."""
import json
import re

from harness import ROOT

DOCS = ROOT / "docs"


def replace_file(path, text):
    draft = path.with_suffix(".new")
    draft.write_text(text)
    draft.replace(path)


def replace_part(text, name, part):
    text, found = re.subn(f"(<!--{name}-->\n).*?(<!--/{name}-->)",
                          lambda match: f"{match[1]}\n{part}\n\n{match[2]}", text, flags=re.DOTALL)
    if found != 1:
        raise ValueError(f"performance.md must have <!--{name}--> and <!--/{name}--> once")
    return text


class Page:
    """The page in some folder. Where there is none yet, it starts as a copy of the manual's."""

    def __init__(self, folder, sections):
        self._folder = folder
        self._sections = sections

    def update(self, new_results):
        """Replaces those sections' results, and writes the results, the charts and the page."""
        results = {**json.loads(self._read("performance/results.json")), **new_results}
        machines = sorted({result["taken"]["machine"] for result in results.values()})
        text = replace_part(self._read("performance.md"), "machine",
                            f"Servers and load share {' or '.join(machines)}.")
        files = {"performance/results.json": json.dumps(results, indent=1) + "\n"}
        for name, section in self._sections.items():
            part = section.show(results[name]["figures"], results[name]["taken"])
            if hasattr(section, "chart"):
                files[f"performance/{name}.svg"] = section.chart(results[name]["figures"])
                part += f"\n\n![Chart: {name}](performance/{name}.svg)"
            text = replace_part(text, name, part)
        (self._folder / "performance").mkdir(parents=True, exist_ok=True)
        for name, content in {**files, "performance.md": text}.items():
            replace_file(self._folder / name, content)

    def _read(self, name):
        return (self._folder / name if (self._folder / name).exists() else DOCS / name).read_text()
