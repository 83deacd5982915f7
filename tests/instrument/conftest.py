import pytest

from ldmm.compute.windows import Training, Window
from ldmm.instrument.faults import Search
from ldmm.instrument.model import Instrument


@pytest.fixture
def examined():
    """Run the instrument alone on a complete cube on about [0, 1]."""

    def examine(cube):
        window = Window.at(cube.astype("f4"), cube == cube)
        return Instrument.learn(Training.whole(window), Search(denoise=True))[0].examine(window)

    return examine
