#include "tests/model/fills.h"

#include <algorithm>
#include <utility>

namespace depcache::model {

void Fills::Keep(const std::string& key, Token token) {
  tokens_[key].push_back(std::move(token));
}

Fills::Token* Fills::Find(const Operation& op) {
  if (op.token == TokenChoice::kNone) return nullptr;
  std::vector<Token>& tokens = tokens_[op.key];
  bool skip = op.token == TokenChoice::kPrevious;
  for (auto token = tokens.rbegin(); token != tokens.rend(); ++token) {
    if (std::exchange(skip, false)) continue;
    if (op.token != TokenChoice::kLastGranted || token->was_granted) {
      return &*token;
    }
  }
  return nullptr;
}

bool Fills::IsLeased(const std::string& key, storage::Duration now) const {
  return tokens_.contains(key) &&
         std::ranges::any_of(tokens_.at(key), [&](const Token& token) {
           return now < token.lease_end;
         });
}

void Fills::Spoil(const std::string& key) {
  for (Token& token : tokens_[key]) {
    token.spoiled = true;
    token.lease_end = {};
  }
}

void Fills::SpoilAll() {
  for (const auto& [key, tokens] : tokens_) Spoil(key);
}

}  // namespace depcache::model
