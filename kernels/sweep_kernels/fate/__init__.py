"""The kernel behind `fate`. A label is given on evidence; docs/labels.md says what that evidence is.

`find` reduces the system and reads its `clocks`. Then `rounds` takes a batch of orbits through the stages:

    follow -> propose -> refine -> test -> measure -> verdict
       ^------------ those with no verdict go round again, for twice as long

A round is array code with the sets last, which `tracing` compiles whole. So it branches only through
`tracing.control`, and uses only what `symbolic.arrays` knows, except in what it marks as `untraced`.
"""
