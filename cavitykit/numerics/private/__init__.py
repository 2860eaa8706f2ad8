"""All that touches a private part of another library. Nothing here is needed for a right answer.

``fence`` decides whether the changes to numba's compiler are used, and ``libraries`` holds the few
look-ups in other libraries, each with an answer for the case that it fails.
"""
