"""An exported model on an emulated Cortex-M4: python -m benchmarks.cortex_m4 RUN... [--rate-hz HZ]

It needs Debian's gcc-arm-none-eabi, libnewlib-arm-none-eabi and qemu-system-arm. Instructions are
counted by the emulator, and are no time on a real board.
"""

import argparse
import subprocess
import tempfile
from pathlib import Path

import harjax

EXAMPLE = Path(__file__).parents[1] / "docs/examples/cortex-m4"
GCC = [
    *("arm-none-eabi-gcc", "-std=c99", "-O2", "-Wall", "-Wextra", "-Wdouble-promotion", "-Werror"),
    *("-mcpu=cortex-m4", "-mthumb", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16", "-I."),
    *("--specs=nano.specs", "-nostartfiles", "-Wl,--gc-sections"),
]
QEMU = ["qemu-system-arm", "-machine", "mps2-an386", "-nographic", "-semihosting", "-nic", "none"]
NANOSECONDS_A_TICK = 40


def call(words: list, folder: Path) -> str:
    options = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    done = subprocess.run(list(map(str, words)), cwd=folder, text=True, timeout=600, **options)
    if done.returncode:
        raise RuntimeError(done.stdout)
    return done.stdout


def flash_bytes(folder: Path) -> int:
    """Of the model.c in a folder, linked with all that it needs of libm."""
    kept = [f"-Wl,--undefined=model_{name}" for name in ("init", "alarm", "classes")]
    call([*GCC, "model.c", "-Wl,--entry=model_push", *kept, "-lm", "-o", "alone.elf"], folder)
    return size_of("alone.elf", folder)


def size_of(program: str, folder: Path) -> int:
    """The bytes of flash that a linked program takes."""
    text, data = call(["arm-none-eabi-size", program], folder).splitlines()[1].split()[:2]
    return int(text) + int(data)


def emulated(folder: Path, seconds: int, *options: object) -> list[list[str]]:
    """Builds the example around the model.c in a folder, and returns the lines that it prints."""
    sources = [EXAMPLE / "main.c", EXAMPLE / "emulated_board.c", "model.c", "model_test.c"]
    link = ["-T", EXAMPLE / "emulated_board.ld", "-lm", "-o", "board.elf"]
    call([*GCC, f"-DSECONDS={seconds}", *sources, *link], folder)
    printed = call([*QEMU, "-kernel", "board.elf", *options], folder)
    return [line.split(" ", 1) for line in printed.splitlines() if " " in line]


def instructions(folder: Path, seconds: int) -> int:
    """With this option, each instruction advances the emulator's clock by one nanosecond."""
    return NANOSECONDS_A_TICK * int(dict(emulated(folder, seconds, "-icount", "shift=0"))["ticks"])


def measured(folder: Path) -> tuple[int, int, float]:
    """Bytes of flash and of RAM, and instructions a second, of the model.c in a folder."""
    printed = dict(emulated(folder, 10))
    if printed["first_wrong_test_vector"] != "0":
        raise RuntimeError("The emulated model fails its test vectors.")
    ram_bytes = int(printed["state_bytes"]) + int(printed["stack_bytes"])
    # The difference leaves out start-up and the test vectors.
    return flash_bytes(folder), ram_bytes, (instructions(folder, 36) - instructions(folder, 4)) / 32


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", nargs="+")
    parser.add_argument("--rate-hz", type=float, default=50)
    parser.add_argument(
        "--unknown", action="store_true", help="with the rejection of unknown activity"
    )
    arguments = parser.parse_args()
    print("| run | flash, kB | RAM, kB | instructions a second |\n|---|---|---|---|")
    for run in arguments.runs:
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            harjax.export(
                run, folder / "model.c", rate_hz=arguments.rate_hz, unknown=arguments.unknown
            )
            flash, ram, each_second = measured(folder)
            print(
                f"| {run} | {flash / 1e3:.1f} | {ram / 1e3:.1f} | {each_second:,.0f} |", flush=True
            )


if __name__ == "__main__":
    main()
