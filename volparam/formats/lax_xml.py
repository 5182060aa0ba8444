"""XML as G+Smo's parser takes it, which is laxer than the standard.

The text is first tidied into well-formed XML with the same lines, and then goes to expat.
"""

import re
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from volparam import limits
from volparam.errors import InputError

LINE = " line"  # the attribute that holds an element's line; none in a file can have this name

_BARE_AMPERSAND = re.compile(r"&(?!#?\w{1,64}+;)")
_ATTRIBUTE = re.compile(r"""(?<![\w:.-])([\w:.-]++)\s*+=\s*+("[^"]*+"|'[^']*+')""")
_MARKUP = re.compile(
    r"""(?P<remark><!--.*?(?:-->|\Z)|<\?.*?(?:\?>|\Z))
      | (?P<verbatim><!\[CDATA\[.*?(?:]]>|\Z))
      | (?P<closing></[^<>]*+>)
      | <(?P<name>[\w:.-]++)(?P<rest>(?:[^<>"']++|"[^"]*+"|'[^']*+')*+)>""",
    re.DOTALL | re.VERBOSE,
)


def _tidied(text: str) -> str:
    """Without comments and declarations, with `&` and `<` escaped, and each closing tag named right."""
    limits.check_count(text.count("<"), limits.ELEMENTS, "tags")
    limits.check_count(
        text.count("&") + text.count('"') + text.count("'"), limits.CONTAINERS, "quotes and ampersands"
    )
    open_names: list[str] = []

    def tidy(found: re.Match[str]) -> str:
        line_ends = "\n" * found[0].count("\n")
        if found["remark"]:
            return line_ends
        if found["verbatim"] or found["closing"] and not open_names:
            return found[0]
        if found["closing"]:
            return f"</{open_names.pop()}{line_ends}>"
        empty = found["rest"].endswith("/")
        if not empty:
            open_names.append(found["name"])
        # Of an attribute that is given twice, the first counts.
        attributes = dict(reversed(_ATTRIBUTE.findall(found["rest"])))
        listed = "".join(f" {key}={value}" for key, value in attributes.items())
        listed = listed.replace("<", "&lt;").replace("\n", " ")
        return f"<{found['name']}{listed}{line_ends}{'/' if empty else ''}>"

    return _MARKUP.sub(tidy, _BARE_AMPERSAND.sub("&amp;", text))


def parse(text: str) -> Element:
    parser, builder, depth = expat.ParserCreate("utf-8"), TreeBuilder(), 0
    parser.buffer_text = True

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        depth += 1
        if depth > limits.NESTING:
            raise InputError(
                f"line {parser.CurrentLineNumber}: nested more than {limits.NESTING} deep, "
                "which no G+Smo file is"
            )
        builder.start(tag, {**attributes, LINE: str(parser.CurrentLineNumber)})

    def end(tag: str) -> None:
        nonlocal depth
        depth -= 1
        builder.end(tag)

    def refuse_entity(*_: object) -> None:
        raise InputError(
            f"line {parser.CurrentLineNumber}: XML entities are not accepted; write the values in place"
        )

    parser.StartElementHandler = start
    parser.EndElementHandler = end
    parser.CharacterDataHandler = builder.data
    parser.EntityDeclHandler = parser.SkippedEntityHandler = refuse_entity
    try:
        parser.Parse(_tidied(text).encode(errors="replace"), True)
    except expat.ExpatError as error:
        cause = expat.ErrorString(error.code)
        if cause == expat.errors.XML_ERROR_UNDEFINED_ENTITY:
            refuse_entity()
        if cause in (expat.errors.XML_ERROR_NO_ELEMENTS, expat.errors.XML_ERROR_UNCLOSED_TOKEN):
            cause = "the file is truncated"
        raise InputError(f"line {error.lineno}: not valid XML ({cause}); export the model again") from None
    return builder.close()
