"""The fused kernels of a CPU give what torch's own operations give."""

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from sigma_gnn.support.threads import using_threads
from sigma_gnn.training.engine.bags import grouped
from sigma_gnn.training.engine.tables import Table
from sigma_gnn.training.models.activation import activate, vertex_dropout

TYPES = st.sampled_from(
    [torch.float32, torch.float32, torch.float16, torch.bfloat16, torch.float64, torch.int8]
)


def output_and_gradients(function, *inputs):
    leaves = [each.clone().requires_grad_() for each in inputs]
    output = function(*(leaf * 1 for leaf in leaves))
    return output, torch.autograd.grad(output, leaves, torch.arange(output.numel()).sin().view_as(output))


@settings(max_examples=60)
@given(st.integers(0, 70), st.integers(1, 70), st.integers(1, 40), TYPES)
def test_rows_times_a_weight(count, width, out, dtype):
    torch.manual_seed(0)
    values, rows, weight = (
        (3 * torch.randn(50, width)).to(dtype),
        torch.randint(50, (count,)),
        torch.randn(out, width),
    )
    ours = output_and_gradients(lambda weight: Table(values).times(rows.int().numpy(), weight), weight)
    theirs = output_and_gradients(lambda weight: values[rows].float() @ weight.T, weight)
    torch.testing.assert_close(ours, theirs, atol=1e-4, rtol=1e-4)


def test_a_product_of_many_rows_is_the_same_to_the_bit_on_any_number_of_threads():
    torch.manual_seed(0)
    values, rows, weight, results = (
        torch.randn(500, 37),
        torch.randint(500, (15_000,)),
        torch.randn(16, 37),
        [],
    )
    for threads in (1, 3):
        with using_threads(threads):
            results.append(
                output_and_gradients(lambda weight: Table(values).times(rows.numpy(), weight), weight)
            )
    torch.testing.assert_close(*results, atol=0, rtol=0)
    theirs = output_and_gradients(lambda weight: values[rows] @ weight.T, weight)
    torch.testing.assert_close(results[0], theirs, atol=1e-3, rtol=1e-4)


@settings(max_examples=40)
@given(
    st.lists(st.tuples(st.integers(0, 5), st.integers(0, 8)), max_size=30),
    TYPES,
    st.sampled_from([3, 30_000]),
)
def test_sums_of_a_ranks_own_rows(pairs, dtype, width):
    torch.manual_seed(0)
    values, (bags, rows) = (
        (3 * torch.randn(9, width)).to(dtype),
        np.array(pairs, np.int32).reshape(-1, 2).T.copy(),
    )
    ours = Table.of_own_rows(values, 2 * np.arange(9), 20).sums(grouped(bags, 2 * rows, 6))
    theirs = torch.zeros(6, width).index_add(0, torch.tensor(bags), values[torch.tensor(rows).long()].float())
    torch.testing.assert_close(ours, theirs, atol=1e-4, rtol=1e-4)


@settings(max_examples=40)
@given(
    st.lists(st.integers(-(2**63), 2**63 - 1), max_size=20),
    st.integers(1, 40),
    st.sampled_from([0, 0.1, 0.5, 0.99]),
    st.integers(0, 2**31 - 1),
)
def test_bias_relu_and_dropout_in_one_pass(keys, width, share, seed):
    torch.manual_seed(0)
    keys, inputs = torch.tensor(keys, dtype=torch.int64), (torch.randn(len(keys), width), torch.randn(width))
    ours = output_and_gradients(lambda values, bias: activate(values, bias, keys, share, seed), *inputs)
    theirs = output_and_gradients(
        lambda values, bias: vertex_dropout((values + bias).relu(), keys, share, seed), *inputs
    )
    torch.testing.assert_close(ours, theirs, atol=1e-4, rtol=1e-4)


@pytest.mark.parametrize("share", [0, 0.5])
def test_the_activation_does_not_hide_a_diverged_model(share):
    assert activate(torch.full((9, 9), torch.nan), torch.zeros(9), torch.arange(9), share, 0).isnan().any()
