"""One process running DGL's SAGEConv on the whole graph: what distributed training must equal."""

import numpy as np
import torch
from torch.nn import functional

from sigma_gnn.dgl_support.importing import import_dgl

dgl = import_dgl()


class Reference(torch.nn.Module):
    """A stack of SAGEConv with the shape and the values of these weights."""

    def __init__(self, weights):
        super().__init__()
        from dgl.nn import SAGEConv

        aggregator = "gcn" if "layers.0.bias" in weights else "mean"
        shapes = [values.shape for name, values in weights.items() if name.endswith("fc_neigh.weight")]
        self.layers = torch.nn.ModuleList(SAGEConv(width, out, aggregator) for out, width in shapes)
        self.load_state_dict(weights)

    def forward(self, graph, values):
        for layer in self.layers[:-1]:
            values = layer(graph, values).relu()
        return self.layers[-1](graph, values)


def as_dgl(toy):
    graph = dgl.graph((torch.tensor(toy.src), torch.tensor(toy.dst)), num_nodes=toy.size)
    graph.ndata.update({name: torch.tensor(values) for name, values in toy.data.items()})
    return graph


def evaluate(toy, out):
    """The logits, loss and gradients of the weights that a run ended with."""
    graph, model = as_dgl(toy), Reference(torch.load(out / "model.pt"))
    logits, training = model(graph, graph.ndata["feat"]), graph.ndata["train_mask"]
    loss = functional.cross_entropy(logits[training], graph.ndata["label"][training])
    loss.backward()
    return logits.detach(), loss.item(), {name: weight.grad for name, weight in model.named_parameters()}


def first_gradients(out):
    """The gradients of a run of one step without weight decay: a tenth of each is Adam's first moment."""
    state = torch.load(out / "checkpoint" / "epoch-1" / "weights.pt")
    return {name: 10 * moments["exp_avg"] for name, moments in state["optimizer"].items()}


def accuracy(toy, logits, split):
    mask = toy.data[f"{split}_mask"]
    return (logits.argmax(dim=1).numpy() == toy.data["label"])[mask].mean()


def train_alone(graph, weights, epochs, batch_size):
    """The test accuracy of the paper's model and settings, in mini-batches or, without a size, whole."""
    torch.manual_seed(0)
    dgl.seed(0)
    data = {name: torch.tensor(np.asarray(rows)) for name, rows in graph.vertex_data.items()}
    src, dst = (torch.tensor(ends).long() for ends in graph.edges())
    whole = dgl.graph((torch.cat([src, dst]), torch.cat([dst, src])), num_nodes=graph.num_vertices)
    features, labels, training = data["feat"], data["label"], data["train_mask"].nonzero()[:, 0]
    first, second = Reference(weights).layers
    optimizer = torch.optim.Adam([*first.parameters(), *second.parameters()], 0.003, weight_decay=5e-4)
    sampler = dgl.dataloading.NeighborSampler([25, 25])

    def logits(blocks, inputs, dropout=0.5):
        return second(blocks[1], functional.dropout(first(blocks[0], inputs).relu(), dropout))

    for _ in range(epochs):
        for seeds in training[torch.randperm(len(training))].split(batch_size or len(training)):
            if batch_size:
                inputs, _, blocks = sampler.sample_blocks(whole, seeds)
                outputs = logits(blocks, features[inputs])
            else:
                outputs = logits([whole, whole], features)[seeds]
            optimizer.zero_grad()
            functional.cross_entropy(outputs, labels[seeds]).backward()
            optimizer.step()
    right = logits([whole, whole], features, 0).argmax(1) == labels
    return right[data["test_mask"].bool()].float().mean().item()
