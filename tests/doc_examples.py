"""Run a Markdown page's examples in the current folder: python doc_examples.py PAGE.

Python blocks run in order, in one namespace, and R blocks in one workspace. In a console block, each
`$ ipmtwin` line runs. A block that opens with `# file: NAME` is saved under that name. Other blocks are for
reading only.
"""

import os
import re
import shlex
import subprocess
import sys
import textwrap
import types
from pathlib import Path

_BLOCK = re.compile(r"^( *)```(\w*)\n(.*?)^\1```$", re.MULTILINE | re.DOTALL)
_COMMAND = re.compile(r"^\$ ipmtwin\b((?:\\\n|.)*)\n(Error:)?", re.MULTILINE)


def examples(text):
    """(kind, line, content): a "file" is (name, text), and a "command" is (arguments, allowed statuses)."""
    for block in _BLOCK.finditer(text):
        language, body, line = block[2], textwrap.dedent(block[3]), text.count("\n", 0, block.start()) + 2
        if file := re.match(r"# file: (\S+)\n", body):
            yield "file", line, (file[1], body[file.end() :])
        elif language in ("python", "r"):
            yield language, line, body
        elif language == "console":
            for command in _COMMAND.finditer(body):
                arguments = shlex.split(command[1].replace("\\\n", " "), comments=True)
                statuses = (2,) if command[2] else (0, 1, 3) if "--check" in arguments else (0,)
                yield "command", line, (arguments, statuses)


def run_r(code):
    """What it prints. Its variables are kept in the current folder for the next call."""
    script = f'if (file.exists(".RData")) load(".RData")\n{code}\nsave.image()\n'
    Path("block.R").write_text(script, encoding="utf-8")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])  # R may call ipmtwin
    command = ["Rscript", "--vanilla", "block.R"]
    return subprocess.check_output(command, env=os.environ | {"PATH": path}, encoding="utf-8")


def run_page(page):
    from ipmtwin.cli.main import main

    session = sys.modules["__main__"] = types.ModuleType("__main__")  # as at a prompt, or in a notebook
    sys.path[0] = str(Path.cwd())
    for kind, line, content in examples(page.read_text(encoding="utf-8")):
        if kind == "file":
            Path(content[0]).write_text(content[1], encoding="utf-8")
        elif kind == "python":
            exec(compile("\n" * (line - 1) + content, str(page), "exec"), vars(session))
        elif kind == "r":
            print(run_r(content))
        elif (status := main(content[0])) not in content[1]:
            raise SystemExit(f"{page}, line {line}: `ipmtwin {shlex.join(content[0])}` gave status {status}")


if __name__ == "__main__":
    run_page(Path(sys.argv[1]))
