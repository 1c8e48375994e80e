"""Joint caching and scheduling of interactive multiview video (IMVS) in a small-cell network.

A row of cameras films a scene, and each camera's video, or *view*, is cut into *segments*, one for
each time slot. Every user always receives the two outer views. A viewpoint whose view a user has
not received is synthesised from the nearest received views, with some *distortion*. A plan says
which segments of the inner views each small cell caches, and which segments each station sends to
which users. It should make the mean distortion as low as possible.

Describe the network and the video in a `Scenario`, and pass it to `solve` to get a `Plan`. Station
0 is the macro cell, which holds every segment and reaches every user. Small cells, users, videos,
views and segments are numbered from 1.

The model is that of Bourtsoulatze and Gündüz, "Cache-Aided Interactive Multiview Video Streaming in
Small Cell Wireless Networks" (arXiv 1804.01035).
"""

from submodkit_imvs._files.plan import load_plan, save_plan
from submodkit_imvs._files.scenario import load_scenario
from submodkit_imvs._model.distortion import Distortion
from submodkit_imvs._model.evaluation import Evaluation, evaluate
from submodkit_imvs._model.geometry import Positions
from submodkit_imvs._model.navigation import Navigation
from submodkit_imvs._model.network import Network
from submodkit_imvs._model.plan import Cached, Delivery, Plan, VideoCached, VideoDelivery
from submodkit_imvs._model.scenario import Scenario
from submodkit_imvs._model.video import Video
from submodkit_imvs._paper.reproduce import reproduce
from submodkit_imvs._report.picture import plot_plan
from submodkit_imvs._solve import build_plan, build_problem, solve

__all__ = [
    "Cached",
    "Delivery",
    "Distortion",
    "Evaluation",
    "Navigation",
    "Network",
    "Plan",
    "Positions",
    "Scenario",
    "Video",
    "VideoCached",
    "VideoDelivery",
    "build_plan",
    "build_problem",
    "evaluate",
    "load_plan",
    "load_scenario",
    "plot_plan",
    "reproduce",
    "save_plan",
    "solve",
]
