"""The `polar-transform` command."""

import argparse
from pathlib import Path


def main() -> None:
    parser = argparse.ArgumentParser(prog="polar-transform")
    parser.add_argument("command", choices=["demo"])
    parser.add_argument("-o", "--output", type=Path, default=Path("demo-output"))
    from .demo import run_demo

    for name, error in run_demo(parser.parse_args().output).items():
        print(f"{name}: largest error {error:.2g}")


if __name__ == "__main__":
    main()
