from pathlib import Path

from oeim.formats import read_problem


def test_a_problem_file_of_version_1_still_opens():
    problem = read_problem(Path(__file__).with_name("problem-v1.oeim"))
    assert problem.J.toarray().tolist() == [[0, -1.5, 0.1, 0], [-1.5, 0, 0, 0], [0.1, 0, 0, 0], [0, 0, 0, 0]]
    assert problem.b.tolist() == [0.25, 0, -2, 0]
    assert (problem.offset, problem.kind, problem.labels) == (42, "qubo", ("a", 7, (0, "é"), "alone"))
    assert "four spins" in problem.source
