"""Runs that train in a moment, and ways to make them look older."""

import json

import harjax

FOREST = ["forest.trees=3", "forest.rows=200", "forest.lengths_s=1.28"]


def forest(data, out, *settings):
    return harjax.train("forest", [*FOREST, f"data.path={data}", *settings], out=out)


def edit_json(file, edit):
    content = json.loads(file.read_text())
    edit(content)
    file.write_text(json.dumps(content))


def as_format_3(folder):
    """Takes out all that format 4 added."""

    def older(manifest):
        manifest.update(format=3, data_fingerprint=manifest.pop("samples_fingerprint"))
        for key in ("channels", "split_by_class", "sources"):
            del manifest[key]

    edit_json(folder / "run.json", older)
    edit_json(folder / "metrics.json", lambda metrics: metrics["protocol"].pop("test_data"))
