"""What rdata's parser needs help with. Importing this module imports rdata."""

import re
import warnings
from collections.abc import Callable
from functools import partial

from rdata.parser import DEFAULT_ALTREP_MAP, RData, RObject, parse_data
from rdata.parser._parser import BYTECODE_SPECIAL_SET, RObjectInfo
from rdata.parser._xdr import ParserXDR

from rmst_jax.io.table import check_row_count

# Functions and fits hold types that rdata does not know, so each is read as a known type that is stored alike: a raw
# vector as a string, a package as a namespace, and the base namespace or an unbound value as the global environment.
_STAND_INS = {24: 9, 248: 249, 250: 253, 252: 253}
_BYTE_CODE_TYPES = {kind.value for kind in BYTECODE_SPECIAL_SET}

_Expanded = tuple[RObjectInfo, object]


class _WorkspaceParser(ParserXDR):
    def parse_R_object(
        self,
        reference_list: list[RObject] | None = None,
        bytecode_rep_list: list[RObject | None] | None = None,
        info_int: int | None = None,
    ) -> RObject:
        if info_int in _BYTE_CODE_TYPES:
            return super().parse_R_object(reference_list, bytecode_rep_list, info_int)
        # Any other object begins with four bytes, of which the last is its type.
        position = self.file.tell() + 3
        with self.file.getbuffer() as content:
            content[position] = _STAND_INS.get(content[position], content[position])
        return super().parse_R_object(reference_list)


def parse_r(content: bytes) -> RData:
    expanders = dict(DEFAULT_ALTREP_MAP)
    expanders[b"wrap_list"] = expanders[b"wrap_real"]
    expanders[b"deferred_string"] = _numbers_as_text
    for sequence in (b"compact_intseq", b"compact_realseq"):
        expanders[sequence] = partial(_expanded_sequence, expanders[sequence])
    with warnings.catch_warnings(action="ignore"):
        if header := re.match(rb"(RDX[23]\n)?X\n", content):
            body = memoryview(content)[header.end() :]
            parser = _WorkspaceParser(body, expand_altrep=True, altrep_constructor_dict=expanders)
            parsed = parser.parse_all()
            parser.check_complete()
            return parsed
        return parse_data(content, altrep_constructor_dict=expanders)


def _expanded_sequence(expand: Callable[[RObject], _Expanded], state: RObject) -> _Expanded:
    """R stores 1:n in a few bytes, whatever n is."""
    check_row_count(int(state.value[0]))
    return expand(state)


def _numbers_as_text(state: RObject) -> _Expanded:
    """R stores the result of as.character() as the numbers themselves, and rdata would spell an NA as "nan"."""
    kind, strings = DEFAULT_ALTREP_MAP[b"deferred_string"](state)
    for string in strings:
        if string.value == b"nan":
            string.value = None
    return kind, strings
