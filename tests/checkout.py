"""Importing this loads the checkout as the package `polar_transform`."""

import importlib.util
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
SHARED_FILES = ROOT.parent / "shared" / "files"

_spec = importlib.util.spec_from_file_location("polar_transform", ROOT / "__init__.py")
sys.modules["polar_transform"] = importlib.util.module_from_spec(_spec)
_spec.loader.exec_module(sys.modules["polar_transform"])
