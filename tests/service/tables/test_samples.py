"""Made-up files that were once misread. Their right values can be checked by eye."""

from pathlib import Path

import pytest

from tests.support.tables import arms_of, means_of, questions_of, warnings_of

SAMPLES = Path(__file__).with_name("samples")

READ = {
    "arms_odd_headers.csv": [(0, 50, 1.2, 0.015), (10, 50, 1.3, 0.015), (50, 50, 1.37, 0.015), (100, 50, 1.38, 0.015)],
    "baseline_sd.csv": [(0, 40, -1), (10, 40, -4), (50, 40, -7)],
    "column_per_dose.csv": [(0, 3, 2, 1), (10, 3, 6, 2), (50, 3, 10, 3)],
    "dataset.json": [(0, 1, 1), (10, 1, 2)],
    "drug_name_labels.csv": [(0, 2, 1.5, 0.5**0.5), (10, 2, 3.5, 0.5**0.5), (50, 2, 5.5, 0.5**0.5)],
    "mean_sd_cells.csv": [(0, 79, 2.5, 5.8), (54, 81, 2, 5.55), (81, 74, 1.5, 4.26)],
    "padded_format.xlsx": [(0, 2, 1.6, 0.02**0.5), (10, 2, 2.6, 0.02**0.5), (50, 2, 3.6, 0.02**0.5)],
    "proc_means.csv": [(0, 20, 1, 0.5), (10, 20, 2, 0.5), (50, 20, 3, 0.5)],
    "r_row_names.tsv": [(0, 2, 1.3, 0.02**0.5), (10, 2, 2.3, 0.08**0.5)],
    "registry_arms.csv": [(0, 40, -1, 5), (10, 41, -4, 5), (50, 39, -7, 5), (100, 40, -7.5, 5)],
    "replicates.csv": [(0, 3, 2, 1), (10, 3, 6, 2), (50, 3, 10, 3)],
    "replicates.xlsx": [(0, 3, 2, 1), (10, 3, 6, 2), (50, 3, 10, 3)],
}
# The labels of the choices to take in turn, and the arms that follow.
ASKED = {
    "baseline_mean.csv": (["CFB"], [(0, 40, -1), (10, 40, -4), (50, 40, -7)]),
    "comment_as_header.csv": (["mg", "hba1c is one patient's response"], [(0, 1, 7.1), (10, 2, 6.65)]),
    "comparator.csv": (["Only ABC-123"], [(0, 2, 1.5), (10, 2, 3.5), (50, 2, 5.5)]),
    "redcap_visits.csv": (["week_12_arm_1 (6 of 6 patients)"], [(0, 2, 20), (10, 2, 16), (50, 2, 10)]),
}


@pytest.mark.parametrize("name", READ)
def test_a_sample_is_read_with_no_parameter(send, name):
    assert arms_of(send((SAMPLES / name).read_bytes())) == READ[name]


@pytest.mark.parametrize("name", ASKED)
def test_a_sample_is_read_once_its_questions_are_answered(send, name):
    file = (SAMPLES / name).read_bytes()
    query = ""
    labels, arms = ASKED[name]
    for label in labels:
        query += "&" + questions_of(send(file, query))[0][label]

    assert means_of(send(file, query)) == arms


def test_an_analysis_visit_keeps_its_patients(send):
    answer = send((SAMPLES / "adam_visit.csv").read_bytes(), "dose=TRTPN")

    assert means_of(answer) == [(0, 3, 4), (54, 3, 3)]
    assert "imputed_rows" in warnings_of(answer)
