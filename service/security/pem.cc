#include "service/security/pem.h"

#include <ctime>
#include <memory>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "openssl/err.h"
#include "openssl/pem.h"
#include "openssl/ssl.h"

namespace depcache::service {
namespace {

template <auto kFree>
struct FreeWith {
  void operator()(auto* object) const { kFree(object); }
};
template <typename T, auto kFree>
using Owned = std::unique_ptr<T, FreeWith<kFree>>;
using Certificates = std::vector<Owned<X509, X509_free>>;

Owned<BIO, BIO_free> ReaderOf(const std::string& pem) {
  return Owned<BIO, BIO_free>(
      BIO_new_mem_buf(pem.data(), static_cast<int>(pem.size())));
}

// Without it, OpenSSL would prompt on the terminal.
int RefusePassphrase(char* /*buffer*/, int /*size*/, int /*writing*/,
                     void* asked) {
  *static_cast<bool*>(asked) = true;
  return -1;
}

// Also clears OpenSSL's errors, which gRPC would take for its own.
absl::Status PemError(absl::string_view text) {
  ERR_clear_error();
  return absl::InvalidArgumentError(text);
}

absl::Status ReadCertificates(const std::string& pem, Certificates& all) {
  const auto reader = ReaderOf(pem);
  bool asked = false;
  while (X509* next = PEM_read_bio_X509_AUX(reader.get(), nullptr,
                                            RefusePassphrase, &asked))
    all.emplace_back(next);
  if (ERR_GET_REASON(ERR_peek_last_error()) != PEM_R_NO_START_LINE)
    return PemError(
        absl::StrCat("certificate ", all.size() + 1, " is damaged"));
  if (all.empty()) return PemError("it has no certificate in PEM form");
  ERR_clear_error();
  return absl::OkStatus();
}

}  // namespace

absl::Status CheckCertificates(const std::string& pem) {
  Certificates all;
  return ReadCertificates(pem, all);
}

absl::Status CheckServerChain(const std::string& pem) {
  Certificates chain;
  if (absl::Status status = ReadCertificates(pem, chain); !status.ok())
    return status;
  X509* own = chain.front().get();
  if (X509_cmp_current_time(X509_get0_notAfter(own)) < 0)
    return PemError("the certificate has expired");
  if (X509_cmp_current_time(X509_get0_notBefore(own)) > 0)
    return PemError("the certificate is not valid yet");
  const Owned<SSL_CTX, SSL_CTX_free> context(SSL_CTX_new(TLS_server_method()));
  bool usable =
      context != nullptr && SSL_CTX_use_certificate(context.get(), own) == 1;
  for (size_t i = 1; usable && i < chain.size(); ++i)
    usable = SSL_CTX_add1_chain_cert(context.get(), chain[i].get()) == 1;
  if (usable) return absl::OkStatus();
  const char* reason = ERR_reason_error_string(ERR_peek_last_error());
  return PemError(absl::StrCat("OpenSSL refuses the certificate: ",
                               reason != nullptr ? reason : "no reason given"));
}

int64_t ExpiryOf(const std::string& pem) {
  Certificates chain;
  std::tm time{};
  if (!ReadCertificates(pem, chain).ok() ||
      ASN1_TIME_to_tm(X509_get0_notAfter(chain.front().get()), &time) != 1)
    return 0;
  return timegm(&time);
}

absl::Status CheckPrivateKey(const std::string& pem, const std::string& chain) {
  Certificates certificates;
  if (absl::Status status = ReadCertificates(chain, certificates); !status.ok())
    return status;
  bool encrypted = false;
  const Owned<EVP_PKEY, EVP_PKEY_free> key(PEM_read_bio_PrivateKey(
      ReaderOf(pem).get(), nullptr, RefusePassphrase, &encrypted));
  if (encrypted)
    return PemError("the key is encrypted; decrypt it with `openssl pkey`");
  if (key == nullptr) return PemError("it has no private key in PEM form");
  if (X509_check_private_key(certificates.front().get(), key.get()) != 1)
    return PemError(
        "the key does not match the first certificate of --tls-cert");
  ERR_clear_error();
  return absl::OkStatus();
}

}  // namespace depcache::service
