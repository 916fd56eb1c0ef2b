"""The banks that each release stored still open and resume."""

import pytest
from numpy.testing import assert_allclose, assert_array_equal
from release_cases import FOLLOWING
from releases import C4A4D89, ROUNDING, assert_resumes, each

from metaofw import Bank


def files(release):
    return [
        f"{name}.{form}"
        for name, loops in release.cases.BANKS.items()
        for form in ("pickle", "metaofw")
        if form == "pickle" or loops.savable
    ]


def resume(release, name, bank):
    """The inputs with which it meets the disturbances that followed."""
    loops, then = release.cases.BANKS[name], release.recorded("banks")
    states = [then[f"{name}/{row}/x"] for row in range(len(loops.names))]
    return release.cases.drive_bank(loops, bank, states, loops.steps, FOLLOWING)[0]


@each("file", files, since=C4A4D89)
def test_a_bank_opens_with_each_policy_in_its_row(release, file):
    name, bank, then = file.partition(".")[0], release.bank(file), release.recorded("banks")
    assert type(bank) is Bank
    assert len(bank) == len(release.cases.BANKS[name].names)
    for row in range(len(bank)):
        assert_allclose(bank[row].M, then[f"{name}/{row}/M"], rtol=0, atol=1e-12)


@pytest.mark.usefixtures("kernels")
@each("file", files, since=C4A4D89)
def test_each_loop_of_a_bank_resumes_as_its_kind_of_controller_must(release, file):
    name = file.partition(".")[0]
    inputs, then = resume(release, name, release.bank(file)), release.recorded("banks")
    for row, case in enumerate(release.cases.BANKS[name].names):
        assert_resumes(case, inputs[:, row], then[f"{name}/u"][:, row])


@each("file", lambda release: [f for f in files(release) if f.endswith(".metaofw")], since=C4A4D89)
def test_a_bank_saves_anew(release, file, tmp_path):
    name, bank = file.partition(".")[0], release.bank(file)
    bank.save(tmp_path / "bank")
    inputs = resume(release, name, Bank.load(tmp_path / "bank"))
    assert_array_equal(inputs, resume(release, name, bank))


@pytest.mark.usefixtures("kernels")
@each("name", lambda release: release.cases.FIXED_BANKS, since=C4A4D89)
def test_a_new_bank_of_plain_feedback_or_the_papers_controller_keeps_its_numbers(release, name):
    loops = release.cases.BANKS[name]
    inputs, _ = release.cases.drive_bank(loops, loops.bank(), loops.rest(), 0, loops.steps)
    assert_allclose(inputs, release.recorded("banks")[f"{name}/first"], **ROUNDING)
