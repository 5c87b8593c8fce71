from abba._runtime import *
from abba._geometry import *
from abba._phantoms import *
from abba._operators.native import NativeProjector
from abba._operators.filtered import *
def projectors(g,back='pixel',window='ram-lak'):
    A=NativeProjector(g,'forward')
    if back=='filtered':
        r=RampFilter(g,window); return A,FilteredProjector(r,NativeProjector(r.widened,'fbp'))
    return A,A._sibling(back)
