"""A catalogue of faulty and sound estimators, which counts the runner's false passes and false FAILs.

Every entry is judged in class P of the 2018 edition, at 50 Hz and 50 frames/s. Its right verdict is shown by a plain
computation (`signals`, `hardware`, `measure`, `sweep`, `firmware_calls`) that shares no code with the package.

To add an entry, put its code in firmware/, and a `Fault` or a `Sound` in the `ENTRIES` of a module in sets/. Each
module there is a set, and is scored apart. A `Firmware` states the tolerances of its clock and channels, and a witness
names the errors within them as its `hardware`.
"""
