#include "service/cluster/credentials.h"

#include "absl/strings/ascii.h"
#include "common/status_macros.h"
#include "grpcpp/security/credentials.h"
#include "service/security/pem.h"

namespace depcache::service::cluster {
namespace {

absl::Status ReadCertificates(const char* flag, const std::string& path,
                              std::string& pem) {
  return UseFile(flag, path, [&](const std::string& text) {
    pem = text;
    return CheckCertificates(text);
  });
}

absl::Status LoadForEtcd(const Options& options, Credentials& credentials) {
  if (options.etcd_tls_cert.empty() != options.etcd_tls_key.empty()) {
    return absl::InvalidArgumentError(
        "--etcd-tls-cert and --etcd-tls-key need each other");
  }
  if (options.etcd_user.empty() != options.etcd_password_file.empty()) {
    return absl::InvalidArgumentError(
        "--etcd-user and --etcd-password-file need each other");
  }
  grpc::SslCredentialsOptions tls;
  DEPCACHE_RETURN_IF_ERROR(ReadCertificates(
      "--etcd-tls-ca", options.etcd_tls_ca, tls.pem_root_certs));
  DEPCACHE_RETURN_IF_ERROR(ReadCertificates(
      "--etcd-tls-cert", options.etcd_tls_cert, tls.pem_cert_chain));
  DEPCACHE_RETURN_IF_ERROR(UseFile(
      "--etcd-tls-key", options.etcd_tls_key, [&](const std::string& text) {
        tls.pem_private_key = text;
        return CheckPrivateKey(text, tls.pem_cert_chain);
      }));
  credentials.etcd =
      options.etcd_tls_ca.empty() && options.etcd_tls_cert.empty()
          ? grpc::InsecureChannelCredentials()
          : grpc::SslCredentials(tls);
  return UseFile("--etcd-password-file", options.etcd_password_file,
                 [&](const std::string& text) {
                   credentials.etcd_password =
                       std::string(absl::StripAsciiWhitespace(text));
                   return absl::OkStatus();
                 });
}

absl::Status LoadForPeers(const Options& options, const Security& security,
                          Credentials& credentials) {
  if (security.authenticator && security.read_write_token.empty()) {
    return absl::InvalidArgumentError(
        "with --etcd, --token-file needs a read-write token: members present "
        "the first one to each other");
  }
  credentials.peer_token = security.read_write_token;
  credentials.peer = grpc::InsecureChannelCredentials();
  if (!security.tls) {
    return options.peer_tls_ca.empty()
               ? absl::OkStatus()
               : absl::InvalidArgumentError(
                     "--peer-tls-ca needs --tls-cert and --tls-key");
  }
  grpc::SslCredentialsOptions tls{security.tls->client_authorities,
                                  security.tls->key, security.tls->chain};
  DEPCACHE_RETURN_IF_ERROR(ReadCertificates(
      "--peer-tls-ca", options.peer_tls_ca, tls.pem_root_certs));
  if (tls.pem_root_certs.empty()) {
    return absl::InvalidArgumentError(
        "with --etcd and --tls-cert, give --peer-tls-ca: the authorities that "
        "signed the other members' certificates");
  }
  credentials.peer = grpc::SslCredentials(tls);
  return absl::OkStatus();
}

}  // namespace

absl::StatusOr<Credentials> LoadCredentials(const Options& options,
                                            const Security& security) {
  Credentials credentials;
  DEPCACHE_RETURN_IF_ERROR(LoadForEtcd(options, credentials));
  DEPCACHE_RETURN_IF_ERROR(LoadForPeers(options, security, credentials));
  return credentials;
}

}  // namespace depcache::service::cluster
