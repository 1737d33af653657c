"""Comments and literals hide what stands in them, and nothing else."""

import pytest

from campaign.plugins.c.parse import definitions, includes
from campaign.starter.draft import spec_for

HEAD = "int estimate(const double *x, long n, double fs, double f0, double *out)"
LITERALS = [
    """char quote = '"';""",
    r"""char quote = '\"', tick = '\'', slash = '\\', code = '\x22';""",
    """long big = 1'000; char quote = '"';""",
    'const char *open = "/*", *url = "http://a";',
    r'const char *escaped = "\"";',
    'const char *raw = R"x(" /* )" )x";',
]


@pytest.mark.parametrize("literal", LITERALS)
def test_a_comment_after_a_literal_is_removed_and_the_code_after_it_is_kept(literal):
    text = f'{literal} /* the "old" one:\n#include "old.h"\nvoid estimate(int x) {{}} */\n#include "new.h"\n{HEAD} {{}} /**/'
    assert includes(text) == [("new.h", True)]
    assert [prototype.result for prototype in definitions("estimate", text.encode())] == ["int"]


@pytest.mark.parametrize(
    "hidden", ['/*\n#include "old.h"\n*/', '// #include "old.h"', '// continued \\\r\n#include "old.h"']
)
def test_init_does_not_miss_a_header_that_is_commented_out(tmp_path, hidden):
    (tmp_path / "own.c").write_bytes(f'{hidden}\n#include "absent.h" // needed\n{HEAD} {{ return 0; }}'.encode())
    assert [remark.split(". ")[0] for remark in spec_for(str(tmp_path / "own.c")).remarks] == ["Not found: absent.h"]
