"""Laying the rounds of a field on each other. `rounds.register` is the whole of it, step by step.

A landmark is a clear spot in one bit's image. A molecule lights several bits, so a landmark often has a partner: the
same molecule's landmark in another round. The common frame is the one in which partners coincide.

A motion is nodes (row, column, 2), in pixels: what lies at p in the common frame lies at p + motion(p) in the round.
A warp is the part of a motion that needs a spline. A distortion is a colour's polynomial on the camera.
"""
