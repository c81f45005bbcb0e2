"""The process that stays alive for KLayout."""

import json
import subprocess

from commands import CLOSE, COMMAND, LEGAL, draw


def test_commands_follow_each_other_until_the_input_ends(tmp_path):
    legal, close = (
        str(draw(tmp_path / name, shapes)) for name, shapes in (("é.gds", LEGAL), ("b.gds", CLOSE))
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([*COMMAND, "serve"], encoding="utf-8", **pipes) as server:

        def status(*words):
            print(json.dumps(words), file=server.stdin, flush=True)
            return next(json.loads(line) for line in server.stdout if '"exit"' in line)["status"]

        commands = (
            ["check", legal],
            ["check", "missing.gds"],
            ["check", close],
            ["nothing"],
            ["check", legal],
        )
        assert [status(*words) for words in commands] == [0, 2, 1, 2, 0]
        server.stdin.close()
        assert server.wait(60) == 0
