"""A second process, which parks the bench if the run dies or hangs.

`launcher` is the run's side. The process itself is `__main__`: its `monitor` waits for the run to
end, and `rescue` then parks the bench. `protocol` is what the two sides share.
"""
