"""Gymnasium's render modes."""

from typing import Any

import numpy as np

from noma_gym._util.checks import check_choice
from noma_gym.pictures.scene import Scene
from noma_gym.pictures.text import describe

RENDER_MODES = ("rgb_array", "human", "ansi")
_MISSED_END = (
    "reset came before the last step was drawn, as in a DummyVecEnv; "
    "noma_gym.agents.make_vec_env draws that step"
)


class Viewer:
    """Renders scenes in one of `RENDER_MODES`, or not at all if the mode is None."""

    def __init__(self, mode: str | None) -> None:
        self.mode = None if mode is None else check_choice("render_mode", mode, RENDER_MODES)
        self._window: Any = None
        self._is_end_unseen = False
        self._note = ""

    def count_step(self, is_last: bool) -> None:
        self._is_end_unseen = is_last
        self._note = ""

    def start_episode(self) -> None:
        """If the last one's end was never shown, say why the picture has nothing played."""
        self._note = _MISSED_END if self._is_end_unseen else ""
        self._is_end_unseen = False

    def show(self, scene: Any) -> Any:
        """Render a Scene, a PacketScene or a LoopScene.

        "rgb_array" returns a (height, width, 3) uint8 image, and "ansi" text. "human" draws in a
        window.
        """
        if self.mode is None:
            return None
        self._is_end_unseen = False
        if self.mode == "ansi":
            text = describe(scene) if isinstance(scene, Scene) else scene.text()
            return f"{text}{self._note}\n" if self._note else text

        from matplotlib.backends.backend_agg import FigureCanvasAgg

        from noma_gym.pictures import figure, loop_figure, packet_figure
        from noma_gym.pictures.loop_scene import LoopScene
        from noma_gym.pictures.packet_scene import PacketScene

        modules = {Scene: figure, PacketScene: packet_figure, LoopScene: loop_figure}
        draw = modules[type(scene)].draw
        if self.mode == "rgb_array":
            drawn = draw(scene)
            if self._note:
                drawn.suptitle(f"{scene.title}\n{self._note}")
            canvas = FigureCanvasAgg(drawn)
            canvas.draw()
            return np.array(canvas.buffer_rgba())[..., :3].copy()

        import matplotlib.pyplot as plt

        if self._window is None or not plt.fignum_exists(self._window.number):
            self._window = plt.figure(figsize=figure.SIZE_IN)
        draw(scene, self._window)
        plt.pause(0.001)  # lets the window paint
        return None

    def close(self) -> None:
        """Close the window, if one is open."""
        if self._window is not None:
            import matplotlib.pyplot as plt

            plt.close(self._window)
            self._window = None
