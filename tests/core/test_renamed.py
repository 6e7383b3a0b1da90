"""An option or a member that was renamed answers to both names."""

import pytest

from fluodecon import FluodeconError, Regularizer, Scaling, Solver, Spec
from fluodecon.plugin.options import as_released

NOW = Spec(solver={"coarse_multiplier": 0.3})


@pytest.mark.parametrize(
    "made",
    [
        lambda: Spec(solver={"effort": 0.3}).solver,
        lambda: Spec.load(Spec(), assignments=["solver.Effort=0.3"]).solver,
        lambda: Spec.load({"solver": {"effort": 2}}, {"solver": {"coarse_multiplier": 0.3}}).solver,
        lambda: Spec().solver.replace(effort=0.3),
        lambda: type(NOW.solver)(effort=0.3),
    ],
)
def test_an_earlier_key_sets_the_option(made):
    assert made() == NOW.solver
    assert made().effort == 0.3


def test_an_earlier_key_finds_its_plugin(registry):
    assert registry.create("solver", {"effort": 0.3}) == NOW.solver
    with pytest.raises(FluodeconError, match="a solver that has it: nesterov"):
        Spec(solver={"name": "rl", "effort": 0.3})


def test_a_table_can_be_spelt_as_it_was_released():
    table = as_released(NOW, NOW.to_dict())
    assert table["solver"]["effort"] == 0.3
    assert "coarse_multiplier" not in table["solver"]
    assert Spec.load(table) == NOW
    assert as_released(NOW, {"solver": NOW.solver.to_dict()}) == {"solver": table["solver"]}


def test_a_member_is_set_and_read_by_either_name():
    class Old(Regularizer):
        suffices = True

    class Newer(Old):
        prevents_overfitting = False

    class Graded:
        grades = True

    class Mixed(Graded, Scaling):
        pass

    assert (Old.prevents_overfitting, Newer.suffices, Regularizer.suffices) == (True, False, False)
    assert Spec().regularizer.suffices
    assert Mixed.allows_graded_margin


def test_an_override_by_the_earlier_name_may_call_its_parent():
    class Old(Solver):
        def iterate(self, problem):
            yield from ()

        def grades(self):
            return not super().grades()

    assert Old().allows_graded_margin()
