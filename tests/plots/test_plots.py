"""Pictures show the result's own numbers, on the axes that they are given."""

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image

import kinso3
from kinso3.case.reading import examples
from kinso3.plots.files import save_picture
from support import small_case

matplotlib.use("agg")


def new_axes():
    return Figure().subplots()


@pytest.mark.parametrize("name", examples())
def test_every_example_runs_with_no_warning_and_is_drawn(name, tmp_path):
    result = kinso3.run(name)
    assert (result.status, result.warnings) == ("complete", ())
    save_picture([result], [name], tmp_path / "picture.png", None)
    assert len(Image.open(tmp_path / "picture.png").getcolors(10**6)) > 200


def test_profiles_lie_over_one_another():
    results = [kinso3.run(small_case("jump"), scale=scale) for scale in ("kinetic", "macro")]
    axes = new_axes()
    assert kinso3.plot(results, "density_profile", axes=axes, time=0.05) is axes
    for line, result in zip(axes.lines, results, strict=True):
        np.testing.assert_array_equal(line.get_xydata()[:-1], np.column_stack([result.z, result.density[1, 0, 0]]))
    assert [text.get_text() for text in axes.get_legend().get_texts()] == ["kinetic", "macro"]
    panels = kinso3.plot(results)
    assert panels.shape == (2, 2)
    matplotlib.pyplot.close(panels[0, 0].figure)


def test_a_map_has_its_axes_arrows_and_roll_the_right_way_round():
    part = {"density": "2 + sin(2*pi*x)", "rotation_vector": [0.7, 0, 0]}
    result = kinso3.run(small_case("jump", (12, 8, 1), {"initial": part, "time.end": 1e-3}))
    mesh, arrows = kinso3.plot(result, "density_map", axes=new_axes(), time=0).collections
    np.testing.assert_allclose(mesh.get_array()[5], 2 + np.sin(2 * np.pi * result.x))
    np.testing.assert_allclose([arrows.U, arrows.V], [np.ones(96), np.zeros(96)], atol=1e-12)
    mesh = kinso3.plot(result, "roll_map", axes=new_axes(), time=0).collections[0]
    np.testing.assert_allclose(mesh.get_array(), 0.7)
    assert (mesh.get_cmap().name, mesh.get_clim()) == ("twilight_shifted", (-np.pi, np.pi))


def test_the_sphere_peaks_where_the_axis_points():
    result = kinso3.run(small_case("jump", (1, 1, 1), {"initial": {"rotation_vector": [0, 0, np.pi / 2]}}))
    mesh = kinso3.plot(result, "axis1", axes=new_axes()).collections[0]
    assert np.unravel_index(mesh.get_array().argmax(), (61, 121)) == (30, 90)  # the equator, at +y


def test_an_animation_has_a_frame_for_each_save(tmp_path):
    kinso3.animate(kinso3.run(small_case("jump", (12, 12, 1))), tmp_path / "film.gif")
    with Image.open(tmp_path / "film.gif") as film:
        assert film.n_frames == 3


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"kind": "density_maps"}, "did you mean 'density_map'"),
        ({"kind": "density_map"}, "two or three coordinates"),
        ({"kind": "decay"}, "output.distribution"),
        ({"time": 0.07}, "was not saved"),
        ({}, "needs 2×3 axes"),
    ],
)
def test_what_cannot_be_drawn(options, words):
    with pytest.raises(kinso3.InputError, match=words):
        kinso3.plot(kinso3.run(small_case("jump")), axes=new_axes(), **options)
