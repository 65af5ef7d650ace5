// Reads a feedhandler daemon's shared memory from C++17. docs/strategies.md is its manual.
//
//     fh::Options options;
//     options.products = {"FDAX"};
//     fh::Reader reader("XEUR", options);
//     fh::Market market;
//     reader.run(market, [&](const fh::Book &book) { ... }, [&](const fh::Trade &trade) { ... });
//
// There is nothing to link. A reader and its market belong to one thread. All in fh::detail is internal.
#ifndef FEEDHANDLER_HPP
#define FEEDHANDLER_HPP

#include "feedhandler/events.hpp"
#include "feedhandler/market.hpp"
#include "feedhandler/reader.hpp"

#endif
