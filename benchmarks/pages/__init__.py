"""Writes the tables of the README and the manual from benchmarks/results.

A page marks a table's place with two lines, `<!-- table: NAME -->` and `<!-- /table -->`. NAME is
a public function without arguments, in any module of this package, that returns Markdown. Such a
function only reads stored results, so that writing the pages measures and compiles nothing.
"""
