import os, json


class _P:
    mode = 0
    fmargin = 0.5
    chot = 0.3
    halo_bias = 0.5
    move_floor = 0.3
    move_power = 3.0
    move_rate = 0.3
    hot = 0.35
    cold = 0.08
    spread = 0.7
    margin = 0.5
    members = 3
    capf = 1.6
    bis_hot = 0.5
    bis_sweeps = 16
    bis_spread = 1.0
    block = 48
    coarsest = 20
    ramp = 0.01
    quench = 4.0
    fhot = 0.3
    fcold = 0.1
    fspread = 0.5
    pure = 1
    only = -1
    verbose = 0
    deep_sweeps = 8
    jhot = 0.3
    learn = 0.2
    jlearn = 0.1
    flearn = 0.3
    stiffest = 2.0
    ridge = 0.01
    trust = 0.8
    light = 0.5
    share = 0.55
    most = 99.0
    every = 6
    jsweeps = 2
    resist = 0.5
    fsing = 0.6
    fstiff = 4.0
    mhot = 0.3
    mwidth = 0.4
    mcost = 0.7
    singles = 0.2


_P.share, _P.most, _P.fhot, _P.fspread = 0.45, 1.5, 0.22, 0.9
P = _P()
P.__dict__.update(json.loads(os.environ.get("TUNE", "{}")))
