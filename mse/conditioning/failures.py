"""The ways in which a fit inside the loop can fail. Results store these numbers."""

SOUND, NOT_CONVERGED, SIZE_ON_BOUND, LACKS_A_POINT = range(4)
REASONS = {
    NOT_CONVERGED: "did not converge (try fewer parameters, or priors)",
    SIZE_ON_BOUND: "ended with the stock's size on a bound (try wider bounds, or a prior)",
    LACKS_A_POINT: "converged, but lacked a reference point of the rule's, as when FMSY is past the cap on fishing, "
    "and so took the benchmark's (try f_spr40, or a number)",
}
