"""All that needs DGL: training on its servers and sampler, and the two wrappers for users' scripts."""
