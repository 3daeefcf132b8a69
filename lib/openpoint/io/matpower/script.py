"""The fields that a case file sets, and the code that is skipped because it cannot change them."""

import re
from collections.abc import Iterator
from itertools import dropwhile

from openpoint.io.matpower.columns import INDEX_FUNCTIONS
from openpoint.io.matpower.matlab import TooLarge, Unsupported, Workspace, unsupported
from openpoint.io.matpower.statements import CLOSING, KEYWORDS, OPENING, Statement, statements_of
from openpoint.model.errors import InputError, listing

# Commands that only draw, print or solve. Any other may be a script, which shares our variables.
_HARMLESS = """
    annotation axes axis bar barh box camlight clf close colorbar colormap drawnow exportgraphics
    figure fill gplot grid highlight hist histogram hold imagesc labeledge labelnode layout legend
    line loglog patch pause pie plot plot3 print quiver rectangle saveas savefig scatter scatter3
    semilogx semilogy set sgtitle shg spy stairs stem subplot text title view xlabel xlim xline
    xticklabels xticks ylabel ylim yline yticks zlabel assert clc disp display fclose format fprintf
    more printf tic toc warning max mean min numel size sum printpf runopf runpf
"""
# A function cannot assign to its caller's variables, unless it is one that runs or loads code.
_RUNS_CODE = {"eval", "evalc", "evalin", "assignin", "feval", "str2func", "run", "load", "system"}
# A comment that names the columns of switches counts even without the mark.
_COLUMN_NAMES = re.compile(r"%(?:column_names%|(?=[\w \t,]*is_switch[\w \t,]*\s*\Z))(.*)")
_SIGNATURE = re.compile(r"function\s*(?:\[?([\w\s,]*?)\]?\s*=)?\s*(\w*)")


class Script:
    """`fields` holds the case, with None for a field of the author's own that was not worked out.

    `needed` matches the fields that must be. `column_names` are those of the comment
    %column_names%, and `skipped` the first lines of what was passed over.
    """

    def __init__(self, text: str, file: str, needed: re.Pattern[str]) -> None:
        self.column_names: dict[str, list[str]] = {}
        self.skipped: list[int] = []
        self._file, self._needed = file, needed
        self._space = Workspace(file, INDEX_FUNCTIONS)
        statements = list(statements_of(text, file))
        if statements and statements[0].word == "function":
            self._check_version(statements.pop(0))
        cases = [
            each.word.removesuffix(".baseMVA") for each in statements if ".baseMVA" in each.word
        ]
        if len({*cases}) > 1:
            problem = f"the file holds several cases: {listing(dict.fromkeys(cases))}"
            raise InputError(problem, "Keep one of them in a copy.", file)
        self._case = cases[0] if cases else "mpc"
        local = (_SIGNATURE.match(each.code) for each in statements if each.word == "function")
        self._local = {found[2] for found in local if found}
        self._known = {"", *_HARMLESS.split(), *KEYWORDS, *self._local}
        bodies = dropwhile(lambda each: each.word != "function", statements)
        self._set_locally = {
            name for each in bodies if each.word != "function" for name in each.targets
        }
        self._has_fields = False
        self._run(iter(statements))
        self.fields, self.row_lines = (
            {field: value for name, value in store.items() if (field := self._field(name))}
            for store in (self._space.values, self._space.row_lines)
        )

    def _field(self, name: str) -> str:
        root, _, field = name.partition(".")
        return field if root == self._case else ""

    def _check_version(self, signature: Statement) -> None:
        found = _SIGNATURE.match(signature.code)
        outputs = re.findall(r"\w+", found[1] or "") if found else []
        if outputs[:2] == ["baseMVA", "bus"]:
            cure = "Convert it with loadcase, then savecase."
            raise InputError("this is a case of format version 1", cure, self._file, 1)

    def _run(self, statements: Iterator[Statement]) -> None:
        finished = False
        for statement in statements:
            if statement.word in CLOSING or statement.word == "return":
                finished = True
            elif finished and statement.word != "function":
                raise unsupported(statement, self._file)
            elif statement.word in OPENING:
                self._skip_block(statement, statements)
            elif statement.word in ("clear", "clearvars") or statement.code.endswith("struct()"):
                self._start_afresh(statement)
            else:
                self._apply(statement)

    def _start_afresh(self, statement: Statement) -> None:
        """`clear` and `mpc = struct()` do nothing before the case has a field."""
        if self._has_fields:
            self._skip(statement)

    def _apply(self, statement: Statement) -> None:
        field = self._field(statement.word)
        self._has_fields |= bool(field)
        if names := _COLUMN_NAMES.search(statement.comment):
            self.column_names[field] = re.findall(r"\w+", names[1])
        if statement.word == self._case and statement.targets:
            raise unsupported(statement, self._file)
        try:
            self._space.execute(statement)
        except TooLarge:
            raise
        except InputError as error:
            is_own = field and not self._needed.fullmatch(field)
            if not is_own and (field or not isinstance(error, Unsupported)):
                raise
            self._skip(statement)
            if not is_own:
                self.skipped.append(statement.line)

    def _skip(self, statement: Statement) -> None:
        for target in statement.targets:
            field = self._field(target).partition(".")[0]
            if target == self._case or self._needed.fullmatch(field):
                raise unsupported(statement, self._file)
            self._space.values[target] = None
        if not self._local.isdisjoint(statement.names):  # a nested function shares our variables
            self._space.distrusted = self._set_locally
        variables = {name.partition(".")[0] for name in self._space.values}
        is_known = statement.word.partition(".")[0] in self._known | variables
        may_run_code = statement.code.startswith("!") or _RUNS_CODE & {*statement.names}
        if may_run_code or not (is_known or statement.targets):
            raise unsupported(statement, self._file)

    def _skip_block(self, opening: Statement, statements: Iterator[Statement]) -> None:
        self.skipped.append(opening.line)
        is_function = opening.word == "function"
        if not is_function:
            self._skip(opening)
        depth = 1
        for statement in statements:
            depth += (statement.word in OPENING) - (statement.word in CLOSING)
            if not depth:
                return
            if not (is_function and statement.word == "return"):
                self._skip(statement)
        if not is_function:  # only a function may run on to the end of the file
            raise unsupported(opening, self._file)
