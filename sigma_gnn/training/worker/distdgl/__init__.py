"""Mini-batch training on DGL's own servers, DistGraph and sampler, with DistributedDataParallel."""

from sigma_gnn.training.worker.distdgl.trainer import DistDglTrainer

__all__ = ["DistDglTrainer"]
