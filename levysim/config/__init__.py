"""Reading a config into a checked `Plan`, or into one error that lists all its mistakes.

`from_yaml` and `document` turn a file or a Python mapping into a tree of texts, which `edits`,
`sweeps` and `tracing` may change. `schema` then reads the tree, key by key, through `sections`.

To add a key, list it in `keys`, read it in the module of its section, and put it into the stored
config there. Leave it out of the stored config at its default, so that fingerprints stay the same.
"""
