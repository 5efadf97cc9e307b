"""100 boosted trees on Letter, beside Weka and scikit-learn:

    python benchmarks/boosting_speed.py ARCHIVE

Weka is Debian's `weka` package. Its time is the one it reports for building the model, so it
excludes starting Java and reading the file. Also compares one tree with J48 on each partition.
"""

import argparse
import re
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import uci
from sklearn.ensemble import AdaBoostClassifier
from sklearn.tree import DecisionTreeClassifier
from timing import processor

from harjax.trees import AdaBoostM1Classifier, C45Classifier, ConfAdaBoostClassifier

J48 = "weka.classifiers.trees.J48"


def weka(jar: str, table: uci.Table, classifier: str, *options: str) -> tuple[str, float]:
    """What Weka prints, and its test error in %."""
    x_train, y_train, x_test, y_test = table.parts()
    header = ["@relation table", *(f"@attribute a{i} numeric" for i in range(x_test.shape[1]))]
    header += [f"@attribute class {{{','.join(np.unique(table.y))}}}", "@data"]
    with tempfile.TemporaryDirectory() as folder:
        for name, rows in {"train": np.c_[x_train, y_train], "test": np.c_[x_test, y_test]}.items():
            Path(folder, f"{name}.arff").write_text("\n".join(header + [",".join(r) for r in rows]))
        command = ["java", "-cp", jar, classifier, "-t", "train.arff", "-T", "test.arff", *options]
        output = subprocess.check_output(command, cwd=folder, text=True, stderr=subprocess.DEVNULL)
    return output, float(re.findall(r"Incorrectly Classified Instances +\d+ +([\d.]+)", output)[-1])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("archive", type=Path)
    parser.add_argument("--jar", default="/usr/share/java/weka.jar")
    arguments = parser.parse_args()
    print(f"{processor()}\n\n| data | error, % | J48's | leaves | J48's |\n" + "|---" * 5 + "|")
    for name in uci.PARTITIONED:
        table = uci.load(name, arguments.archive)
        tree = C45Classifier().fit(*table.parts()[:2])
        output, their_error = weka(arguments.jar, table, J48)
        their_leaves = re.findall(r"Number of Leaves\s*:\s*(\d+)", output)[0]
        error = 100 * (1 - tree.score(*table.parts()[2:]))
        print(
            f"| {name} | {error:.2f} | {their_error:.2f} | {tree.tree_.leaves} | {their_leaves} |"
        )
    letter = uci.load("Letter", arguments.archive)
    print("\n| 100 trees on Letter | seconds | error, % |\n|---|---|---|", flush=True)
    output, error = weka(
        arguments.jar, letter, "weka.classifiers.meta.AdaBoostM1", "-I", "100", "-W", J48
    )
    seconds = float(re.findall(r"Time taken to build model: ([\d.]+)", output)[0])
    print(f"| Weka AdaBoostM1 with J48 | {seconds:.1f} | {error:.2f} |", flush=True)
    cart = DecisionTreeClassifier(criterion="entropy", min_samples_leaf=2)
    models = {
        "harjax AdaBoost.M1": AdaBoostM1Classifier(100),
        "harjax ConfAdaBoost.M1": ConfAdaBoostClassifier(100),
        "scikit-learn SAMME, unpruned CART": AdaBoostClassifier(
            cart, n_estimators=100, random_state=0
        ),
    }
    for name, model in models.items():
        start = time.perf_counter()
        model.fit(*letter.parts()[:2])
        seconds, error = time.perf_counter() - start, 100 * (1 - model.score(*letter.parts()[2:]))
        assert np.count_nonzero(model.estimator_weights_) == 100, f"{name} stopped early"
        print(f"| {name} | {seconds:.1f} | {error:.2f} |", flush=True)


if __name__ == "__main__":
    main()
