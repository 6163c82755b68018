"""Cortical mapping by mixed quasi-reversibility (Darbas et al., section 3).

Outside the brain, u minimises delta |grad u|^2 + |residual of the equation|^2 + eta^2 |u - f|^2,
the last over the measured part of the scalp. That is the paper's (18), and (17) for infinite eta.
Here eta is called `relaxation`, to keep it apart from the offset of the MFS's centres.
"""
