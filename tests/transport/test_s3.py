"""s3:// against moto and scripted servers. Every address is on loopback, and every key a dummy."""

import json
import os
import sys
from urllib.parse import parse_qs, quote, urlsplit

import httpx
import pytest

import gpucomp
from gpucomp import DataError, UsageError
from gpucomp.files.naming import base_name
from gpucomp.transport import s3
from gpucomp.transport.source import Connections, open_source
from tests.batch.support import genome
from tests.library import family
from tests.transport.scripted import DATA, Reply

pytest.importorskip("botocore")


@pytest.fixture(scope="module")
def moto():
    server = pytest.importorskip("moto.server").ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    with httpx.Client(
        base_url=f"http://127.0.0.1:{server.get_host_and_port()[1]}", trust_env=False, timeout=60
    ) as client:
        client.put("/bucket").raise_for_status()
        yield client
    server.stop()


@pytest.fixture(autouse=True)
def endpoint(monkeypatch, scripted, tmp_path):
    """The server that the environment names, until `put` names moto."""
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    server = scripted()
    for name in ("AWS_ENDPOINT_URL", "AWS_EC2_METADATA_SERVICE_ENDPOINT"):
        monkeypatch.setenv(name, f"http://127.0.0.1:{server.server_port}")
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "dummy")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "dummy-secret")
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("AWS_CONFIG_FILE", str(tmp_path / "config"))
    monkeypatch.setenv("AWS_SHARED_CREDENTIALS_FILE", str(tmp_path / "credentials"))
    monkeypatch.setattr(s3, "_regions", {})
    return server


@pytest.fixture
def put(moto, monkeypatch, endpoint):
    monkeypatch.setenv("AWS_ENDPOINT_URL", str(moto.base_url))

    def put(key, content, acl="private"):
        headers = {"x-amz-acl": acl, "Authorization": "AWS dummy:dummy"}
        moto.put(f"/bucket/{quote(key)}", content=content, headers=headers).raise_for_status()
        return f"s3://bucket/{key}"

    return put


def read(url="s3://bucket/a.gpz"):
    with Connections(1) as connections, open_source(url, print, connections) as source:
        return source.read(10, 20)


def test_pull_list_and_extract(put, tmp_path):
    archive = gpucomp.compress(genome(1))
    url = put("a.gpz", archive)
    pulled = gpucomp.pull(url, tmp_path / "a.fa", genome(2))
    assert (tmp_path / "a.fa").read_bytes() == genome(1)
    assert 0 < pulled.bytes_read < pulled.archive_size == len(archive)
    assert gpucomp.list_records(url) == gpucomp.list_records(archive)
    assert gpucomp.extract(url, "sample:5-50") == gpucomp.extract(archive, "sample:5-50")


def test_a_collection_is_mirrored(put, tmp_path):
    files = {"a/0.fa": family.member("a", 0), "a/1 #?%41.fa": family.member("a", 1)}
    family.publish(tmp_path / "site", files)
    for name, content in family.contents(tmp_path / "site").items():
        put(f"site/{name}", content)
    files_moved = gpucomp.mirror("s3://bucket/site", tmp_path / "out").files
    second, first = sorted(files_moved, key=lambda each: each.bytes_read)
    assert family.contents(tmp_path / "out") == files
    assert second.bytes_read < first.bytes_read / 4
    assert gpucomp.mirror("s3://bucket/site/", tmp_path / "out").requests == 1


@pytest.mark.parametrize("name", ["a b+c.gpz", "a%41.gpz", "what?#@&=.gpz", "é[*]~'.gpz"])
def test_keys_are_literal(put, name):
    url = put(f"x/{name}", DATA)
    assert read(url) == DATA[10:30]
    assert base_name(url) == name


def test_counts_and_an_object_that_changes(put):
    with open_source(put("changes", DATA), print) as source:
        assert source.read(0, 10) + source.read(4990, 50) == DATA[:10] + DATA[4990:]
        assert (source.size, source.bytes_read, source.requests) == (5000, 20, 2)
        put("changes", DATA[::-1])
        with pytest.raises(DataError, match="s3://bucket/changes changed"):
            source.read(10, 10)


def test_a_missing_key(put):
    with pytest.raises(DataError, match=r"404 Not Found \(NoSuchKey\)\. There is no such"):
        read("s3://bucket/missing")


def test_unsigned_reads_only_what_is_public(put, monkeypatch):
    monkeypatch.setenv("AWS_SKIP_SIGNATURE", "true")
    assert read(put("public", DATA, "public-read")) == DATA[10:30]
    with pytest.raises(DataError, match="bucket is public"):
        read(put("private", DATA))


@pytest.mark.parametrize(
    "moved",
    [
        Reply(301, {"x-amz-bucket-region": "eu-west-2"}),
        Reply(400, body=b"<Error><Region>eu-west-2</Region></Error>"),
    ],
)
def test_the_bucket_says_its_region_and_gets_no_http_credentials(endpoint, tmp_path, moved):
    (tmp_path / "netrc").write_text("machine 127.0.0.1 login a password b\n")
    endpoint.script.append(moved)
    assert read() == read() == DATA[10:30]
    scopes = [parse_qs(urlsplit(each).query)["X-Amz-Credential"][0] for each in endpoint.targets]
    assert [scope.split("/")[2] for scope in scopes] == ["us-east-1", "eu-west-2", "eu-west-2"]
    assert not any(headers["Authorization"] for headers in endpoint.headers)


@pytest.mark.parametrize(
    "url",
    ["s3://bucket", "s3://id:sec/ret@bucket/a", "s3://bucket/a/../b", "s3://bucket//a\x1b"],
)
def test_a_malformed_address(url):
    with pytest.raises(UsageError) as refusal:
        read(url)
    assert str(refusal.value).isprintable()
    assert "sec/ret" not in str(refusal.value)


@pytest.fixture
def no_keys(monkeypatch, endpoint):
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")


def query_of(target):
    return {name: value for name, [value] in parse_qs(urlsplit(target).query, True).items()}


@pytest.mark.parametrize(
    ("variable", "value", "message"),
    [
        ("AWS_PROFILE", "", "no AWS credentials"),
        ("AWS_PROFILE", "absent", r"profile \(absent\) could not be found"),
        ("AWS_ACCESS_KEY_ID", "dummy", "AWS_SECRET_ACCESS_KEY"),
        ("AWS_WEB_IDENTITY_TOKEN_FILE", "token", "AWS_ROLE_ARN"),
    ],
)
def test_missing_credentials_are_named(monkeypatch, no_keys, endpoint, variable, value, message):
    monkeypatch.setenv(variable, value)
    with pytest.raises(gpucomp.GpucompError, match=message):
        read()
    assert not endpoint.targets


@pytest.mark.parametrize("profile", ["default", "lab"])
def test_a_profile_gives_keys_region_and_endpoint(
    monkeypatch, no_keys, scripted, tmp_path, profile
):
    server = scripted()
    section = "default" if profile == "default" else f"profile {profile}"
    (tmp_path / "config").write_text(
        f"[{section}]\nregion=eu-north-1\nendpoint_url=http://127.0.0.1:{server.server_port}\n"
    )
    (tmp_path / "credentials").write_text(
        f"[{profile}]\naws_access_key_id={profile}\naws_secret_access_key=dummy\n"
    )
    monkeypatch.setenv("AWS_ENDPOINT_URL", "")
    monkeypatch.setenv("AWS_PROFILE", "" if profile == "default" else profile)
    with open_source("s3://bucket/a", print) as source:
        assert source._file.url().origin.port == server.server_port
        assert source.read(10, 20) == DATA[10:30]
    assert query_of(server.targets[0])["X-Amz-Credential"].split("/")[:3:2] == [
        profile,
        "eu-north-1",
    ]


@pytest.mark.parametrize(
    ("region", "bucket", "address"),
    [
        ("cn-north-1", "bucket", "bucket.s3.cn-north-1.amazonaws.com.cn/a"),
        ("af-south-1", "bucket", "bucket.s3.af-south-1.amazonaws.com/a"),
        ("us-gov-west-1", "a.b.c", "s3.us-gov-west-1.amazonaws.com/a.b.c/a"),
    ],
)
def test_the_address_of_a_region(monkeypatch, region, bucket, address):
    """Opening only signs, and sends nothing."""
    monkeypatch.setenv("AWS_ENDPOINT_URL", "")
    monkeypatch.setenv("AWS_REGION", region)
    with open_source(f"s3://{bucket}/a", print) as source:
        assert str(source._file.url()).startswith(f"https://{address}?")


def test_the_services_code_is_shown_and_its_message_is_not(endpoint):
    body = b"<Error><Code>ExpiredToken</Code><Message>dummy-secret</Message></Error>"
    endpoint.script.append(Reply(400, body=body))
    with pytest.raises(DataError, match=r"400 Bad Request \(ExpiredToken\)") as refusal:
        read()
    assert "dummy-secret" not in str(refusal.value)


def test_several_ranges_are_never_asked_for_at_once(endpoint, monkeypatch):
    monkeypatch.setattr(s3, "_RENEWED_SECONDS", -1)
    endpoint.script += [Reply(headers={"Content-Encoding": "aws-chunked"})] * 2
    with open_source("s3://bucket/a", print) as source:
        assert not source.link.takes_many_ranges
        assert source.read_ranges([range(5), range(4000, 4005)]) == [DATA[:5], DATA[4000:4005]]
    assert (sorted(endpoint.ranges), endpoint.probes) == (["0-4", "4000-4004"], 0)


def test_a_container_role_is_asked_once_and_signs(monkeypatch, endpoint, scripted, tmp_path):
    keys = {"AccessKeyId": "role", "SecretAccessKey": "dummy", "Token": "a+b/c="}
    agent = scripted()
    agent.script.append(
        Reply(200, body=json.dumps(keys | {"Expiration": "2999-01-01T00:00:00Z"}).encode())
    )
    (tmp_path / "token").write_text("dummy-token")
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setenv("AWS_CONTAINER_CREDENTIALS_FULL_URI", agent.url)
    monkeypatch.setenv("AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE", str(tmp_path / "token"))
    assert read() == read() == DATA[10:30]
    assert [headers["Authorization"] for headers in agent.headers] == ["dummy-token"]
    query = parse_qs(urlsplit(endpoint.targets[-1]).query)
    assert query["X-Amz-Credential"][0].startswith("role/")
    assert query["X-Amz-Security-Token"] == ["a+b/c="]


def test_empty_variables_count_as_unset(monkeypatch, endpoint):
    for name in ("SKIP_SIGNATURE", "SESSION_TOKEN", "ENDPOINT_URL_S3", "PROFILE", "CA_BUNDLE"):
        monkeypatch.setenv(f"AWS_{name}", "")
    monkeypatch.setenv("AWS_REGION", "")
    monkeypatch.setenv("AWS_DEFAULT_REGION", "eu-west-2")
    assert read() == DATA[10:30]
    query = query_of(endpoint.targets[0])
    assert "/eu-west-2/" in query["X-Amz-Credential"] and "X-Amz-Security-Token" not in query


@pytest.mark.parametrize("suffix", [" ", "/a b", "x"])
def test_a_malformed_endpoint(monkeypatch, suffix):
    monkeypatch.setenv("AWS_ENDPOINT_URL", os.environ["AWS_ENDPOINT_URL"] + suffix)
    with pytest.raises(UsageError, match="AWS_ variables"):
        read()


def test_without_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "botocore.session", None)
    with pytest.raises(UsageError, match=r"gpucomp\[s3\]"):
        read()
