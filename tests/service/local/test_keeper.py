import re

from service.local.children import Child, stop
from service.local.keeper import Keeper
from tests.support.processes import wait_for


def test_a_child_that_keeps_dying_or_cannot_start_is_tried_again_ever_more_slowly(capsys):
    commands = iter([["false"], ["./no such program"], ["sleep", "600"]])
    keeper = Keeper(Child("It", ["false"]), lambda: Child("It", next(commands)))
    try:
        wait_for(lambda: keeper.tend() or keeper.child.process.args[0] == "sleep")
    finally:
        stop([keeper.child])

    said = capsys.readouterr().err
    assert said.startswith("It stopped with exit code 1.")
    assert re.findall(r"again in (\S+) s", said) == ["0.1", "0.2", "0.4"]
