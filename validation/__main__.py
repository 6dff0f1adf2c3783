"""Runs the validation problems, and rewrites the tables and the plots of docs/validation.md."""

from validation import ct, electrons, known_answers, lead_lines, protection
from validation.eigenvalue import report as eigenvalue
from validation.shields import battery
from validation.solids import report as solids


def main():
    folder = known_answers.tg195_folder("validation", __doc__)
    known_answers.main(folder)
    ct.main(folder)
    for section in protection, lead_lines, electrons, solids, eigenvalue, battery:
        section.main()


if __name__ == "__main__":
    main()
