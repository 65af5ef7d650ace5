// A product as traders name it, by the rules of feedhandler/refdata/names.py.
#ifndef FEEDHANDLER_NAMES_HPP
#define FEEDHANDLER_NAMES_HPP

#include <fnmatch.h>

#include <algorithm>
#include <cctype>
#include <charconv>
#include <string>

#include "events.hpp"

namespace fh {

// An id, a symbol, an ISIN, a Xetra mnemonic or a wildcard, in any letter case.
class Product {
public:
    Product(uint32_t id) : Product(std::to_string(id)) {}
    Product(const char *name) : Product(std::string(name)) {}
    Product(std::string name) : text_(in_capitals(std::move(name))) {
        text_.erase(0, text_.find_first_not_of(' '));
        text_.erase(text_.find_last_not_of(' ') + 1);
        const char *end = text_.data() + text_.size();
        if (std::from_chars(text_.data(), end, id_).ptr != end) id_ = FH_NO_ID;
        is_isin_ = fits("[A-Z][A-Z]?????????[0-9]", text_) || fits("[A-Z][A-Z][0-9]*[*?[]*", text_);
    }

    const std::string &text() const { return text_; }
    uint32_t id() const { return id_; }  // FH_NO_ID for a name

    // An instrument's ISIN or mnemonic stands for its product.
    bool is_of(const Definition &definition) const {
        if (id_ != FH_NO_ID) return id_ == definition.header.product;
        if (is_isin_ && (has(definition, FH_PRODUCT_ISIN) || has(definition, FH_ISIN))) return true;
        return has(definition, FH_SYMBOL) || (is_cash(definition) && has(definition, FH_NAME));
    }

    // Whether another instrument of the same product could give another answer.
    bool needs_all_like(const Definition &definition) const { return is_isin_ || is_cash(definition); }

private:
    static std::string in_capitals(std::string text) {
        for (char &letter : text) letter = static_cast<char>(std::toupper(static_cast<unsigned char>(letter)));
        return text;
    }

    static bool fits(const char *pattern, const std::string &text) { return !fnmatch(pattern, text.c_str(), FNM_NOESCAPE); }

    static bool is_cash(const Definition &definition) {
        int64_t type = definition.security_type;
        return type != FH_SECURITY_TYPE_FUTURE && type != FH_SECURITY_TYPE_OPTION && type != FH_SECURITY_TYPE_MULTI_LEG;
    }

    bool has(const Definition &definition, fh_label_name name) const {
        std::string label = in_capitals(fh_label(&definition, name));
        return !label.empty() && (label == text_ || fits(text_.c_str(), label));
    }

    std::string text_;
    uint32_t id_ = FH_NO_ID;
    bool is_isin_ = false;
};

}  // namespace fh

#endif
