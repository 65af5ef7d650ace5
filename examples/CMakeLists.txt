# cmake -S examples -B build/examples -Dfeedhandler_DIR="$(feedhandler headers --cmake)" && cmake --build build/examples
cmake_minimum_required(VERSION 3.16)
project(market_maker CXX)
find_package(feedhandler 0.1 REQUIRED)
add_executable(market_maker market_maker.cpp)
target_link_libraries(market_maker PRIVATE feedhandler::feedhandler)
