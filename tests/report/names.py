"""Ids that a page, a figure, a terminal or a spreadsheet might not take as text. The sink is first."""

NAMES = ["</script><b>", "<script>", "=1+1", "$x^$", '[red]"&amp;', "_\\$ {{7*7}}", "Küche"]
