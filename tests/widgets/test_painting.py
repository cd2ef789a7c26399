import numpy as np
import pytest

from napari_smre.widgets.layers.marks import Mark
from tests.widgets.conftest import let_threads_finish

DUST = (25, 35)


@pytest.fixture
def painted(user, viewer, cell):
    """An empty layer to paint on, over a solved recording with a speck of dust."""
    cell.data[20:30, 30:40] += 300
    user.set(noise_kind="Poisson, my values")
    user.run()
    user.run("paint")
    layer = viewer.layers["cell ignored"]
    layer.brush_size = 18
    return layer


def shows_dust(user):
    user.wait()
    return user.viewer.layers["cell SMRE"].data[DUST] > 150


def test_painted_pixels_are_ignored_and_filled_in(user, viewer, cell, painted):
    assert tuple(painted.scale) == tuple(cell.scale) and painted.mode == "paint"
    assert shows_dust(user)
    painted.paint(DUST, 1)
    assert not shows_dust(user)
    assert Mark.IGNORED in viewer.layers["cell overlay"].data[20:30, 30:40]
    assert viewer.layers.selection.active is painted
    viewer.layers.remove(painted)
    assert shows_dust(user)


def test_a_stroke_counts_although_napari_announces_it_before_writing_it(user, painted):
    painted.events.paint.connect(let_threads_finish, position="last")
    painted.paint(DUST, 1)
    assert not shows_dust(user)


def test_undo_and_redo_are_followed(user, painted):
    painted.paint(DUST, 1)
    assert not shows_dust(user)
    painted.undo()
    assert shows_dust(user)
    painted.redo()
    assert not shows_dust(user)


def test_a_mere_redraw_solves_nothing(user, viewer, painted):
    result = viewer.layers["cell SMRE"].data
    painted.refresh()
    user.wait()
    assert viewer.layers["cell SMRE"].data is result


def test_painting_counts_while_another_image_is_chosen(user, viewer, counts, painted):
    viewer.add_image(counts.copy(), name="other", units="um")
    user.set(image="other")
    painted.paint(DUST, 1)
    assert not shows_dust(user)
    viewer.layers.remove(painted)
    assert shows_dust(user)


def test_ignored_pixels_of_another_shape_are_refused(user, viewer, cell):
    viewer.add_labels(np.ones((5, 5), np.uint8), name="small", units="um")
    user.set(ignored="small")
    user.run()
    assert "(5, 5)" in user["status"].text() and "(64, 72)" in user["status"].text()
