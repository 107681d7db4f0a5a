"""Any text as LaTeX that prints it, and that pdflatex accepts."""

import re
import unicodedata

from jaxconsensus._output.units import ON_THE_LINE, SUPERSCRIPTS

_GREEK = (
    "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi o pi rho "
    "varsigma sigma tau upsilon varphi chi psi omega"
)
_CAPITALS = "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
_MATHS = {
    chr(0x3B1 + i): "o" if name == "o" else f"\\{name}" for i, name in enumerate(_GREEK.split())
}
_MATHS |= {
    unicodedata.lookup(f"GREEK CAPITAL LETTER {name.replace('mbda', 'mda')}"): f"\\{name}"
    for name in _CAPITALS.split()
}
_MATHS |= {"×": r"\times", "±": r"\pm", "−": "-", "∞": r"\infty", "≤": r"\leq", "≥": r"\geq"}
_MATHS |= {"µ": r"\mu", "·": r"\cdot", "≈": r"\approx", "′": "'", "√": r"\surd", "→": r"\to"}
_MATHS |= {chr(0x2080 + digit): f"{{}}_{digit}" for digit in range(10)}
_COMMANDS = {
    **{mark: f"\\{mark}" for mark in "#$%&_{}"},
    **{mark: f"{{{mark}}}" for mark in "[]*"},  # After \\ or \item, these would be arguments.
    **{mark: f"${maths}$" for mark, maths in _MATHS.items()},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
}
#: What LaTeX's own UTF-8 tables can print in the T1 encoding.
_KNOWN = re.compile("[ -~\xa0-ĥĨ-ķĹ-ľŁ-ňŊ-ťŨ-žȘ-ț–—‘’“”„†‡•…‰€™]")
_SPECIAL = re.compile(rf"[{SUPERSCRIPTS}]+|(?<=-)-|(?<=,),|(?<=')'|[^\w ().,:;=+/'-]|[^ -~]|_")
#: The fonts of the CJK package, by an encoding that has the same characters.
_FONTS = {"gb2312": "gbsn", "big5": "bsmi", "shift_jis": "min", "euc_kr": "mj"}

#: Defines \foreign{font}{character}{its code}. A character with no font prints as its code.
FOREIGN = r"""\newcommand{\foreign}[3]{[U+#3]}
\ifdefined\pdftexversion\IfFileExists{CJKutf8.sty}{\usepackage{CJKutf8}}{}\fi
\ifdefined\CJK\renewcommand{\foreign}[3]{%
  \IfFileExists{c70#1.fd}{\begin{CJK}{UTF8}{#1}#2\end{CJK}}{[U+#3]}}\fi
"""


def escaped(text: str) -> str:
    return _SPECIAL.sub(_spelt, unicodedata.normalize("NFC", text))


def _spelt(found: re.Match[str]) -> str:
    mark = found[0]
    if mark[0] in SUPERSCRIPTS:
        return f"$^{{{mark.translate(str.maketrans(SUPERSCRIPTS, ON_THE_LINE))}}}$"
    if mark in "-,'":  # Two would join, as into a dash.
        return "{}" + mark
    if mark in _COMMANDS or _KNOWN.match(mark):
        return _COMMANDS.get(mark, mark)
    font = next((font for code, font in _FONTS.items() if mark.encode(code, "ignore")), "none")
    return rf"\foreign{{{font}}}{{{mark}}}{{{ord(mark):04X}}}"
