"""`Controller` is an ordinary class, which users can extend."""

import pickle
import pydoc
import weakref

import pytest
from support import A, B, assert_same_state

from metaofw import Controller


class Counting(Controller):
    calls = 0

    def step(self, x):
        self.calls += 1
        return super().step(x)


def test_help_names_no_private_base():
    assert Controller.__bases__ == (object,)
    assert "inherited" not in pydoc.render_doc(Controller)


def test_it_takes_weak_references_and_no_new_attributes():
    controller = Controller(A, B)
    assert weakref.ref(controller)() is controller
    with pytest.raises(AttributeError, match="'Controller' object has no attribute 'R'"):
        controller.R = 5


def test_a_subclass_extends_a_method_and_keeps_its_class(tmp_path):
    controller = Counting(A, B)
    controller.step([1, 0])
    assert controller.calls == 1
    controller.save(tmp_path / "saved")
    for copy in Counting.load(tmp_path / "saved"), pickle.loads(pickle.dumps(controller)):
        assert type(copy) is Counting
        assert_same_state(copy, controller)


def test_the_limit_on_memory_names_the_default():
    with pytest.raises(ValueError, match="at most 4096 for the default learner"):
        Controller(0.9, 1, memory=4097)
