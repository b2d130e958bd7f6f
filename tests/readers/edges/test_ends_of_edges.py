"""Which columns are the ends, when they are two kinds of thing, and what becomes of the other columns."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from helpers.reading import answered, answers, edges_of, lines_of, quietly, refusal, size, values

from sigma_gnn.readers.edges.end_names import are_different_things

RING = [(v, (v + 1) % 6) for v in range(6)]
RATINGS = [(1, 2, 5), (1, 4, 1), (2, 2, 3), (2, 1, 4), (3, 3, 2), (3, 1, 5)]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("coin_address,from_address,to_address,value", "0xc{two},0xw{u},0xw{v},9"),
        (":START_ID(City),km:int,:END_ID(City),:TYPE", "{u},195{two},{v},ROAD"),
        ("head_id:token,relation_id:token,tail_id:token", "n{u},r{two},n{v}"),
        ("h,r,t", "{u},7{two},{v}"),
        ("receipt,payer,payee", "r{u}x,p{u},p{v}"),
        ("source,paid,payer,payee", "web{two},2020-01-1{v},p{u},p{v}"),
        ("from_id,from_name,to_id,to_name", "{u},n{u},{v},n{v}"),
        ("src_port,dst_port,src,dst", "80{v},80{two},{u},{v}"),
        ("", "2020-01-1{v},{u},0.{u}5,{v}"),
        ("", "{u},{v},160000000{u}"),
        ("", "n{u},r{two},n{v}"),
    ],
)
def test_the_ends_are_found_among_other_columns(write, header, row):
    rows = [row.format(u=u, v=v, two=u % 2) for u, v in RING]
    graph = quietly(write("\n".join([header, *rows]) + "\n"), keep_edges=True)
    assert size(graph) == (6, 6)
    assert [tuple(int(str(end)[-1]) for end in edge) for edge in edges_of(graph)] == RING


def test_three_columns_of_numbers_make_the_user_choose(write):
    path = write(lines_of([(20 + u, u % 2, 20 + v) for u, v in RING], " "))
    assert size(answered(path, "--source-column 1 --target-column 3 --no-bipartite")) == (6, 6)


def test_start_and_end_may_be_times(write):
    path = write("start,end,caller,callee\n" + lines_of((u, u + 1, 50 + u, 50 + v) for u, v in RING))
    assert size(answered(path, "--source-column 3 --target-column 4")) == (6, 6)


def test_amounts_and_quantities_are_no_ends(write):
    path = write("cartID,partID,price,quantity\n" + lines_of((70 + u // 2, v, 2.5, u) for u, v in RING))
    assert size(quietly(path)) == (9, 6)


def test_a_faulty_end_is_not_replaced_by_another_column(write):
    assert "is not a whole number" in refusal(write("src,dst,weight\n1,2.5,2\n2,3.5,1\n3,1.5,1\n"))


def test_two_pairs_that_fit_are_both_named(write):
    rows = [(u, v, 10 + u // 2, 10 + u * 5 % 4) for u, v in RING]
    offered = answers(write("from_shop,to_shop,from_clerk,to_clerk\n" + lines_of(rows)), bipartite=False)
    assert offered[:2] == ["--source-column 1 --target-column 2", "--source-column 3 --target-column 4"]


@pytest.mark.parametrize(
    "rows", [[(f"2020-01-0{v}", v) for v in range(1, 7)], [(v, "ab"[v % 2]) for v in range(10, 19)]]
)
def test_two_columns_that_are_no_edges_are_asked_about(write, rows):
    assert "may be no edge list" in refusal(write(lines_of(rows)))


def test_a_table_without_ids_is_refused(write):
    rows = lines_of((f"2020-01-0{v}", v + 0.5, v + 1.5) for v in range(1, 7))
    assert "'day' holds dates, 'low' holds amounts" in refusal(write("day,low,high\n" + rows))


def test_an_array_of_triples_is_judged_alike(tmp_path):
    np.save(path := tmp_path / "triples.npy", [(20 + u, u % 2, 20 + v) for u, v in RING])
    graph = answered(path, "--source-column 1 --target-column 3 --no-bipartite", keep_edges=True)
    assert values(graph.edge_data) == {"column_2": [0, 1] * 3}


@pytest.mark.parametrize("header", ["customerId,bookId,rating", "user_id,item_id"])
def test_users_and_items_are_kept_apart(write, header):
    path = write(f"{header}\n" + lines_of(RATINGS))
    assert size(quietly(path)) == (7, 6)
    assert quietly(path, bipartite=False).num_vertices == 4


def test_other_things_that_share_ids_are_asked_about(write):
    path = write("drug,gene,rating\n" + lines_of(RATINGS))
    assert [answered(path, flag).num_vertices for flag in ("--bipartite", "--no-bipartite")] == [7, 4]


def test_ratings_without_a_header_show_by_their_numbers(write):
    rng = np.random.default_rng(0)
    rows = np.column_stack([rng.integers(1, top, 3000) for top in (60, 100)])
    assert answered(write(lines_of(rows.tolist(), "\t")), "--bipartite").num_vertices == 59 + 99


def test_konect_says_that_a_graph_is_bipartite(write):
    path = write("% bip posweighted\n% 6 3 4\n" + lines_of(RATINGS, " "), "out.shop")
    assert size(quietly(path)) == (7, 6)
    assert quietly(path, bipartite=False).num_vertices == 4


def test_sides_with_distinct_ids_need_no_word(write):
    assert size(quietly(write(lines_of([(u, 20 + v, 4.5) for u, v in RING], "::"), "ratings.dat"))) == (12, 6)


@pytest.mark.parametrize(
    ("source", "target", "different"),
    [
        ("userId", "movieId", True),
        ("authorid", "paperid", True),
        (":START_ID(Person)", ":END_ID(Film)", True),
        (":START_ID(Person)", ":END_ID(Person)", False),
        ("user_id", "friend_id", False),
        ("FromNodeId", "ToNodeId", False),
        ("caller", "callee", False),
        ("protein1", "protein2", False),
        ("a", "b", False),
    ],
)
def test_which_names_are_different_things(source, target, different):
    assert are_different_things(source, target) == different


def test_many_graphs_lie_side_by_side(write):
    rows = [(4, 0, 1), (4, 1, 2), (4, 0, 2), (9, 0, 1), (9, 2, 1), (9, 2, 3)]
    path = write("graph_id,src_id,dst_id\n" + lines_of(rows))
    graph = quietly(path)
    assert size(graph) == (7, 6)
    assert graph.original_ids.tolist() == ["4:0", "4:1", "4:2", "9:0", "9:1", "9:2", "9:3"]
    assert size(quietly(path, graph_column="none")) == (4, 4)
    assert quietly(write("graph_id,src,dst\n0,0,1\n1,2,3\n")).original_ids is None


def test_other_columns_are_kept_or_named(write):
    path = write(
        "src,dst,hops,cost,at,kind,train_mask,v/ec,time\n"
        '0,1,3,0.5,1970-01-02,rail,true,"[1, 2]",1600000000.5\n'
        '1,2,4,,1970-01-01 00:01,bus,false,"[3, 4]",1600000001.5\n'
    )
    data = quietly(path, keep_edges=True).edge_data
    np.testing.assert_equal(
        values(data),
        {
            "hops": [3, 4],
            "cost": [0.5, np.nan],
            "at": [86400, 60],
            "kind": [1, 0],
            "train_mask": [True, False],
            "v_ec": [[1, 2], [3, 4]],
            "time": [1600000000.5, 1600000001.5],
        },
    )
    assert [data[name].dtype for name in ("hops", "cost", "train_mask")] == [np.int64, np.float32, np.bool_]
    graph = quietly(path)
    assert not graph.edge_data
    assert "the columns 'hops', 'cost', 'at'" in graph.reading.left[0]
    assert "--keep-edges" in graph.reading.left[0]


@pytest.mark.parametrize("cells", [("1.5", "inf", "2"), ("01/05/2024",) * 3, ("5 kg", "7 kg", "1 kg")])
def test_numbers_and_dates_do_not_become_codes_in_silence(write, cells):
    path = write("src,dst,load\n" + lines_of((v, v + 1, cell) for v, cell in enumerate(cells)))
    codes = [sorted(set(cells)).index(cell) for cell in cells]
    assert values(answered(path, "--edge-codes", keep_edges=True).edge_data) == {"load": codes}
    assert not answered(path, "--no-edge-codes", keep_edges=True).edge_data


def test_networkx_attributes_are_edge_data(write):
    graph = quietly(write("1 2 {'weight': 2, 'age': 7}\n2 3 {'weight': 0.5}\n"), keep_edges=True)
    np.testing.assert_equal(values(graph.edge_data), {"weight": [2, 0.5], "age": [7, np.nan]})


def test_parquet_columns_keep_their_type_and_shape(tmp_path):
    columns = {"src": [0, 1], "dst": [1, 2], "h": np.float16([1, 2]), "m": [[[1.0, 2.0]], [[3.0, 4.0]]]}
    pq.write_table(pa.table(columns), tmp_path / "e.parquet")
    data = quietly(tmp_path / "e.parquet", keep_edges=True).edge_data
    assert (data["h"].dtype, values(data)["m"]) == (np.float16, columns["m"])


def test_an_npz_file_keeps_or_names_its_other_arrays(tmp_path):
    path, attributes = tmp_path / "g.npz", np.arange(12.0).reshape(6, 2)
    np.savez(path, edge_index=np.transpose(RING), edge_attr=attributes, age=np.arange(6))
    graph = quietly(path, keep_edges=True)
    assert values(graph.edge_data) == {"edge_attr": attributes.tolist()}
    assert graph.reading.left == ("g.npz: the array 'age'",)
    assert "'edge_attr' (--keep-edges" in quietly(path).reading.left[1]
