"""Everything that abba draws."""

from abba._pictures.figures import beside_fbp, plot_result, show_image
from abba._pictures.panels import Limits, save_images

__all__ = ["Limits", "beside_fbp", "plot_result", "save_images", "show_image"]
