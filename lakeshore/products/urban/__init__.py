"""The urban product: maps trees and shrubs in towns, and tells them from buildings.

It follows Höfle, Hollaus and Hagenauer (2012), "Urban vegetation detection using radiometrically calibrated
small-footprint full-waveform airborne LiDAR data".

Start with `stages`, which has the paper's workflow, and `product`, which wires it up. `segmentation` finds
objects and `features` describes them; `models` classifies them, or `foliage` classifies cells if no model is
given. `labels`, `classifiers` and `training` train a model on a finished run.
"""
