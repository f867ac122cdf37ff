"""Jobs: the batch operators, one to a file.

Those that analyse a graph have `run(params, graph, progress) -> JobOutput`. `top` and `smallworld`
have `write`, since their output need not fit in memory. Each also has `warm_up()`, which compiles
its kernels so that no job's time includes that.
"""
