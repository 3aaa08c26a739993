// The searches for deflate in the vectors that every processor has.
#include "search/row_parse.h"
#include "search/sheet_on_cpu.h"

gpumvq::RowParser::RowParser() = default;
gpumvq::RowParser::~RowParser() = default;

const gpumvq::Parsers gpumvq::BASELINE_PARSERS = {search_sheet, new_row_parser};
