"""Rewrites Matplotlib's SVG so that it uses no CSS. `Chart.render` applies this to every SVG.

A strict content security policy, such as that of the CI server Jenkins, ignores inline CSS, and a chart would lose
its colours. SVG attributes with the same meaning still work there.
"""

import re

# The groups are the start of a tag and its style. A chart's text cannot match, since < is escaped there.
_STYLED_TAG = re.compile(r'(<\w+\b[^<>]*? )style="([^"<>]*)"')
# The shorthand "font" has no attribute. The groups are its size and its family.
_FONT_SHORTHAND = re.compile(r"font: (?:.* )?([\d.]+px) (.*)")
_STYLE_SHEET = re.compile(r"<style[^>]*>[^<]*</style>")


def styles_as_attributes(svg: str) -> str:
    """Returns the SVG with, for example, `fill="red"` in place of `style="fill: red"`."""
    svg = _STYLED_TAG.sub(_tag_with_attributes, svg)
    # Matplotlib's one style sheet rounds the joins of lines. An attribute of the root element does the same.
    svg = _STYLE_SHEET.sub("", svg, count=1)
    return svg.replace("<svg ", '<svg stroke-linejoin="round" ', 1)


def _tag_with_attributes(match: re.Match[str]) -> str:
    tag_start, style = match.groups()
    rules = []
    for rule in style.split("; "):
        rules += _FONT_SHORTHAND.sub(r"font-size: \1; font-family: \2", rule).split("; ")
    attributes = []
    for rule in rules:
        name, _, value = rule.partition(": ")
        if rule and name != "white-space":  # which exists only in CSS
            attributes.append(f'{name}="{value}"')
    return tag_start + " ".join(attributes)
